import { Random } from '../../common/random.js';
import { CheckedShard, cutValues } from '../checked-shard.js';
import { type Figure, measure, peakMemory } from '../figure.js';
import type { Store } from '../store.js';
import {
  ALWAYS_NEW_KEYS,
  createShards,
  IN_FLIGHT,
  MIB,
  repeatWhile,
  times,
  VALUE_BYTES,
  type Workload,
  writeBatches,
} from '../workload.js';

const OPERATIONS = 600_000;
const SERIAL_GETS = 100_000;

async function createOnlyShard(store: Store): Promise<CheckedShard> {
  const [created] = await createShards(store, 1);
  return new CheckedShard(created, { id: 0, values: cutValues(VALUE_BYTES), keyCount: ALWAYS_NEW_KEYS });
}

/** Writes `count` entries by puts, and as many again in batches. */
async function measureWrites(shard: CheckedShard, count: number): Promise<Figure[]> {
  return [
    ...(await measure('put', () => repeatWhile(times(count), IN_FLIGHT, (key) => shard.put(key)))),
    ...(await measure('batch', () => writeBatches(shard, count))),
  ];
}

function randomGet(shard: CheckedShard): (key: Buffer) => Promise<void> | void {
  const random = new Random(1);
  return (key) => shard.getAny(key, random);
}

export const one: Workload = {
  name: 'one',
  shardCount: 1,
  budgetBytes: 512 * MIB,
  stores: ['shardhost', 'rocksdb-js', 'classic-level', 'lmdb'],

  async run(store, { scale }): Promise<Figure[]> {
    const shard = await createOnlyShard(store);
    const get = randomGet(shard);
    return [
      ...(await measureWrites(shard, OPERATIONS * scale)),
      ...(await measure('get', () => repeatWhile(times(OPERATIONS * scale), IN_FLIGHT, get))),
      ...(await measure('get one at a time', () => repeatWhile(times(SERIAL_GETS * scale), 1, get))),
      ...(await measure('scan', () => shard.scan())),
      peakMemory(),
    ];
  },
};

/** The start of `one`, with ten times the data under the same budget. */
export const tenfold: Workload = {
  name: 'tenfold',
  shardCount: 1,
  budgetBytes: one.budgetBytes,
  timeoutSeconds: 900,
  stores: ['shardhost', 'rocksdb-js', 'classic-level'],

  async run(store, { scale }): Promise<Figure[]> {
    const shard = await createOnlyShard(store);
    return [
      ...(await measureWrites(shard, 10 * OPERATIONS * scale)),
      ...(await measure('get', () => repeatWhile(times(OPERATIONS * scale), IN_FLIGHT, randomGet(shard)))),
      peakMemory(),
    ];
  },
};
