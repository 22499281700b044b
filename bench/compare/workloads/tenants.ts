import { Random } from '../../common/random.js';
import { zipf } from '../../common/zipf.js';
import { CheckedShard, cutValues } from '../checked-shard.js';
import { type Figure, measure, peakMemory } from '../figure.js';
import {
  createShards,
  IN_FLIGHT,
  lasting,
  MIB,
  repeatWhile,
  times,
  VALUE_BYTES,
  type Workload,
} from '../workload.js';

const DURATION_MS = 10_000;
const CROWD_SHARDS = 10_000;
const CROWD_OPEN_FILES = 1024;
const KEYS_PER_SHARD = 100_000;

export function tenants(shardCount: number): Workload {
  const isCrowd = shardCount >= CROWD_SHARDS;
  return {
    name: `tenants ${shardCount}`,
    shardCount,
    budgetBytes: 128 * MIB,
    // The peers keep several descriptors for each database.
    stores: isCrowd ? ['shardhost'] : ['shardhost', 'rocksdb-js', 'classic-level'],

    async run(store, { scale, openedAtMs }): Promise<Figure[]> {
      if (isCrowd) await store.host?.tune({ resources: { openFiles: { limit: CROWD_OPEN_FILES } } });
      const created = await createShards(store, shardCount);
      const values = cutValues(VALUE_BYTES);
      const shards = created.map(
        (shard, id) => new CheckedShard(shard, { id, values, keyCount: KEYS_PER_SHARD }),
      );
      await repeatWhile(times(shardCount), IN_FLIGHT, (key, index) => shards[index].put(key));
      const openMs = performance.now() - openedAtMs;

      const random = new Random(1);
      const pickShard = zipf(shardCount, random);
      const putOrGet = (key: Buffer, index: number): Promise<void> | void => {
        const shard = shards[pickShard()];
        return index % 2 === 0 ? shard.put(key) : shard.getAny(key, random);
      };
      const figures: Figure[] = [
        ...(await measure('put and get', () =>
          repeatWhile(lasting(DURATION_MS * scale), IN_FLIGHT, putOrGet),
        )),
        { name: 'opening', unit: 'ms', value: openMs },
        peakMemory(),
      ];
      const reopenMs = await store.reopen?.();
      return reopenMs === undefined
        ? figures
        : [...figures, { name: 'reopening the host', unit: 'ms', value: reopenMs }];
    },
  };
}
