import { CheckedShard, cutValues } from '../checked-shard.js';
import { type Figure, measure, peakMemory } from '../figure.js';
import { KEY_BYTES } from '../keys.js';
import {
  ALWAYS_NEW_KEYS,
  createShards,
  IN_FLIGHT,
  MIB,
  repeatWhile,
  times,
  type Workload,
} from '../workload.js';

const SHARD_COUNT = 16;
const TOTAL_BYTES = 1024 * MIB;
const LARGE_VALUE_BYTES = 1000;
const TARGET_MIB = 256;

export const memory: Workload = {
  name: 'memory',
  shardCount: SHARD_COUNT,
  budgetBytes: 64 * MIB,
  stores: ['shardhost'],

  async run(store, { scale }): Promise<Figure[]> {
    const values = cutValues(LARGE_VALUE_BYTES);
    const shards = (await createShards(store, SHARD_COUNT)).map(
      (shard, id) => new CheckedShard(shard, { id, values, keyCount: ALWAYS_NEW_KEYS }),
    );
    const everyEntry = times((TOTAL_BYTES * scale) / (KEY_BYTES + LARGE_VALUE_BYTES));
    const put = (key: Buffer, index: number): Promise<void> | void => shards[index % SHARD_COUNT].put(key);
    const get = (key: Buffer, index: number): Promise<void> | void =>
      shards[index % SHARD_COUNT].get(key, Math.floor(index / SHARD_COUNT));
    const scanAll = async (): Promise<number> => {
      let entries = 0;
      for (const shard of shards) entries += await shard.scan();
      return entries;
    };

    return [
      ...(await measure('put', () => repeatWhile(everyEntry, IN_FLIGHT, put))),
      ...(await measure('get', () => repeatWhile(everyEntry, IN_FLIGHT, get))),
      ...(await measure('scan', scanAll)),
      peakMemory(TARGET_MIB),
    ];
  },
};
