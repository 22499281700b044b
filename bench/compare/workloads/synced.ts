import { CheckedShard, cutValues } from '../checked-shard.js';
import { type Figure, measure } from '../figure.js';
import {
  ALWAYS_NEW_KEYS,
  createShards,
  IN_FLIGHT,
  lasting,
  MIB,
  repeatWhile,
  VALUE_BYTES,
  type Workload,
} from '../workload.js';

const SHARD_COUNT = 16;
const DURATION_MS = 5000;

export const synced: Workload = {
  name: 'synced',
  shardCount: SHARD_COUNT,
  budgetBytes: 128 * MIB,
  syncsPuts: true,
  stores: ['shardhost', 'rocksdb-js', 'classic-level'],

  async run(store, { scale }): Promise<Figure[]> {
    const values = cutValues(VALUE_BYTES);
    const shards = (await createShards(store, SHARD_COUNT)).map(
      (shard, id) => new CheckedShard(shard, { id, values, keyCount: ALWAYS_NEW_KEYS }),
    );
    const put = (key: Buffer, index: number): Promise<void> | void => shards[index % SHARD_COUNT].put(key);
    const figures = await measure('synced put', () =>
      repeatWhile(lasting(DURATION_MS * scale), IN_FLIGHT, put),
    );
    // Untimed: it shows that every put arrived.
    for (const shard of shards) await shard.scan();
    return figures;
  },
};
