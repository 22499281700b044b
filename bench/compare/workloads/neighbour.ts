import { setImmediate, setTimeout } from 'node:timers/promises';
import { driveAtRate } from '../../common/drivers.js';
import { inLanes } from '../../common/lanes.js';
import type { Latencies } from '../../common/latencies.js';
import { Random } from '../../common/random.js';
import { CheckedShard, cutValues } from '../checked-shard.js';
import { type Figure, measure, peakMemory } from '../figure.js';
import { allocateKey } from '../keys.js';
import { ALWAYS_NEW_KEYS, createShards, MIB, VALUE_BYTES, type Workload } from '../workload.js';

const SHARD_COUNT = 8;
const PHASE_MS = 10_000;
const QUIET_PER_SECOND = 500;
const FLOOD_BATCH_ENTRIES = 20;
const FLOOD_VALUE_BYTES = 1000;

/** Puts and gets in turn, each timed from when it was due. */
async function runQuietly(shard: CheckedShard, durationMs: number): Promise<Latencies> {
  // Loaded here, so that it adds nothing to the other workloads' memory.
  const latencies = new (await import('../../common/latencies.js')).Latencies();
  const random = new Random(1);
  const errors: unknown[] = [];
  let calls = 0;
  const driver = driveAtRate(
    { perSecond: QUIET_PER_SECOND, maxInFlight: Infinity, phase: 0 },
    async (dueMs) => {
      try {
        await (calls++ % 2 === 0 ? shard.put(allocateKey()) : shard.getAny(allocateKey(), random));
        latencies.record(performance.now() - dueMs);
      } catch (error) {
        errors.push(error);
      }
    },
  );
  await setTimeout(durationMs);
  await driver.stop();
  if (errors.length > 0) throw errors[0];
  return latencies;
}

/** Keeps one batch in flight on each shard, and gives the number of entries written. */
async function flood(shards: readonly CheckedShard[], durationMs: number): Promise<number> {
  const endMs = performance.now() + durationMs;
  let entries = 0;
  await inLanes(shards.length, async (index) => {
    const keys = Array.from({ length: FLOOD_BATCH_ENTRIES }, allocateKey);
    while (performance.now() < endMs) {
      // Without a turn of the event loop, a synchronous store would never let the quiet tenant run.
      await Promise.all([shards[index].batch(keys), setImmediate()]);
      entries += keys.length;
    }
  });
  return entries;
}

export const neighbour: Workload = {
  name: 'neighbour',
  shardCount: SHARD_COUNT,
  budgetBytes: 64 * MIB,
  stores: ['shardhost', 'rocksdb-js', 'rocksdb-js-no-stall', 'classic-level'],

  async run(store, { scale }): Promise<Figure[]> {
    const small = cutValues(VALUE_BYTES);
    const large = cutValues(FLOOD_VALUE_BYTES);
    const shards = (await createShards(store, SHARD_COUNT)).map(
      (shard, id) =>
        new CheckedShard(shard, { id, values: id === 0 ? small : large, keyCount: ALWAYS_NEW_KEYS }),
    );
    for (const shard of shards) await shard.put(allocateKey());
    const [quiet, ...loud] = shards;
    const durationMs = PHASE_MS * scale;

    const alone = await runQuietly(quiet, durationMs);
    const [flooded, [floodRate, ...floodCpu]] = await Promise.all([
      runQuietly(quiet, durationMs),
      measure('flood', () => flood(loud, durationMs)),
    ]);
    return [
      { name: 'quiet p50 alone', unit: 'ms', value: alone.percentileMs(50) },
      { name: 'quiet p50 flooded', unit: 'ms', value: flooded.percentileMs(50) },
      { name: 'quiet p99 alone', unit: 'ms', value: alone.percentileMs(99) },
      { name: 'quiet p99 flooded', unit: 'ms', value: flooded.percentileMs(99) },
      { name: 'p99 flooded over alone', unit: '×', value: flooded.percentileMs(99) / alone.percentileMs(99) },
      { name: 'flood', unit: 'MB/s', value: (floodRate.value * FLOOD_VALUE_BYTES) / 1e6 },
      ...floodCpu,
      peakMemory(),
    ];
  },
};
