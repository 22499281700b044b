import { Random } from '../../common/random.js';
import { CheckedShard, cutValues } from '../checked-shard.js';
import { type Figure, measure, peakMemory } from '../figure.js';
import { allocateKey } from '../keys.js';
import {
  ALWAYS_NEW_KEYS,
  createShards,
  IN_FLIGHT,
  MIB,
  repeatWhile,
  times,
  VALUE_BYTES,
  type Workload,
} from '../workload.js';

const OPERATIONS = 600_000;
const SERIAL_GETS = 100_000;
const BATCH_ENTRIES = 100;

export const one: Workload = {
  name: 'one',
  shardCount: 1,
  budgetBytes: 512 * MIB,
  stores: ['shardhost', 'rocksdb-js', 'classic-level'],

  async run(store, { scale }): Promise<Figure[]> {
    const [created] = await createShards(store, 1);
    const shard = new CheckedShard(created, {
      id: 0,
      values: cutValues(VALUE_BYTES),
      keyCount: ALWAYS_NEW_KEYS,
    });
    const random = new Random(1);
    const count = OPERATIONS * scale;
    const batchKeys = Array.from({ length: BATCH_ENTRIES }, allocateKey);
    const get = (key: Buffer): Promise<void> | void => shard.getAny(key, random);
    const writeBatches = async (): Promise<number> =>
      BATCH_ENTRIES * (await repeatWhile(times(count / BATCH_ENTRIES), 1, () => shard.batch(batchKeys)));

    return [
      ...(await measure('put', () => repeatWhile(times(count), IN_FLIGHT, (key) => shard.put(key)))),
      ...(await measure('batch', writeBatches)),
      ...(await measure('get', () => repeatWhile(times(count), IN_FLIGHT, get))),
      ...(await measure('get one at a time', () => repeatWhile(times(SERIAL_GETS * scale), 1, get))),
      ...(await measure('scan', () => shard.scan())),
      peakMemory(),
    ];
  },
};
