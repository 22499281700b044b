import { openHost } from '../../../shards/index.js';
import type { Store, StoreSetup, StoreShard } from '../store.js';
import { scanAtOnce, scanInSteps } from './level-scan.js';

export async function openShardhost({ dir, budgetBytes, syncsPuts }: StoreSetup): Promise<Store> {
  const config = {
    dir,
    log: { level: 'warn' },
    resources: {
      blockCache: { capacity: budgetBytes },
      writeBufferManager: { limit: budgetBytes / 2, chargeToCache: true },
    },
  } as const;
  const host = await openHost(config);
  return {
    host,
    async reopen(): Promise<number> {
      await host.close();
      const startMs = performance.now();
      await using _ = await openHost(config);
      return performance.now() - startMs;
    },
    async createShard(name: string): Promise<StoreShard> {
      await host.createShard(name);
      const shard = host.shard<Buffer, Buffer>(name, { keyEncoding: 'buffer', valueEncoding: 'buffer' });
      return {
        put: syncsPuts
          ? (key, value) => shard.put(key, value, { sync: true })
          : (key, value) => shard.put(key, value),
        get: (key) => shard.get(key),
        batch: (entries) => shard.batch(entries.map(({ key, value }) => ({ type: 'put', key, value }))),
        scan: (visit) => scanInSteps(shard.iterator(), visit),
        scanFrom: (gte, limit, visit) => scanAtOnce(shard.iterator({ gte, limit }), visit),
      };
    },
    close: () => host.close(),
  };
}
