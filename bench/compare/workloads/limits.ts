import { setTimeout } from 'node:timers/promises';
import type { Host, HostStats } from '../../../shards/index.js';
import { CheckedShard, cutValues } from '../checked-shard.js';
import type { Figure } from '../figure.js';
import { allocateKey } from '../keys.js';
import { hostOf, type Store } from '../store.js';
import { ALWAYS_NEW_KEYS, createShards, MIB, type Workload } from '../workload.js';

// How closely shardhost keeps to its rates and weights. The peers have no such limits across databases.

const WINDOW_MS = 10_000;
/** Before a window, buffers fill and the ramps find their level. */
const SETTLE_MS = 4000;
const VALUE_BYTES = 1000;
const BATCH_ENTRIES = 20;
const IO_RATE = 16 * MIB;

type Counter = (stats: HostStats) => number;

const writtenBy =
  (index: number): Counter =>
  ({ shards }) =>
    shards[`shard-${index}`].writtenBytes;
const ioBytes: Counter = ({ resources }) => resources.compactionIo.bytes;

/** Writes flat out until the function that it returns is called. */
function saturate(shard: CheckedShard): () => Promise<void> {
  const keys = Array.from({ length: BATCH_ENTRIES }, allocateKey);
  let isStopped = false;
  const writing = (async () => {
    while (!isStopped) await shard.batch(keys);
  })();
  return () => {
    isStopped = true;
    return writing;
  };
}

/** How fast each counter rises over one window, in bytes a second. */
async function ratesOf(host: Host, scale: number, ...counters: Counter[]): Promise<number[]> {
  await setTimeout(SETTLE_MS * scale);
  const [before, startMs] = [await host.stats(), performance.now()];
  await setTimeout(WINDOW_MS * scale);
  const [after, endMs] = [await host.stats(), performance.now()];
  return counters.map((counter) => ((counter(after) - counter(before)) * 1000) / (endMs - startMs));
}

async function writersOf(store: Store, count: number): Promise<CheckedShard[]> {
  const values = cutValues(VALUE_BYTES);
  return (await createShards(store, count)).map(
    (shard, id) => new CheckedShard(shard, { id, values, keyCount: ALWAYS_NEW_KEYS }),
  );
}

function percent(name: string, measured: number, setting: number): Figure {
  return { name: `${name}, of the setting`, unit: '%', value: (100 * measured) / setting };
}

export const weights: Workload = {
  name: 'weights',
  shardCount: 2,
  budgetBytes: 128 * MIB,
  stores: ['shardhost'],

  async run(store, { scale }): Promise<Figure[]> {
    const host = hostOf(store);
    const [heavy, light] = await writersOf(store, 2);
    await host.tune({ resources: { compactionIo: { rate: IO_RATE } }, shards: { 'shard-0': { weight: 3 } } });
    const [stopHeavy, stopLight] = [saturate(heavy), saturate(light)];
    const [heavyRate, lightRate, together] = await ratesOf(host, scale, writtenBy(0), writtenBy(1), ioBytes);
    await stopLight();
    const [heavyAlone] = await ratesOf(host, scale, ioBytes);
    await stopHeavy();
    const stopAlone = saturate(light);
    const [lightAlone] = await ratesOf(host, scale, ioBytes);
    await stopAlone();
    return [
      { name: 'writes of weight 3', unit: 'MB/s', value: heavyRate / 1e6 },
      { name: 'writes of weight 1', unit: 'MB/s', value: lightRate / 1e6 },
      { name: 'weight 3 over weight 1', unit: '×', value: heavyRate / lightRate },
      percent('bandwidth together', together, IO_RATE),
      percent('bandwidth of weight 3 alone', heavyAlone, IO_RATE),
      percent('bandwidth of weight 1 alone', lightAlone, IO_RATE),
    ];
  },
};

export const rates: Workload = {
  name: 'rates',
  shardCount: 2,
  budgetBytes: 128 * MIB,
  stores: ['shardhost'],

  async run(store, { scale }): Promise<Figure[]> {
    const host = hostOf(store);
    const stops = (await writersOf(store, 2)).map(saturate);
    const figures: Figure[] = [];
    for (const [when, factor] of [
      ['', 1],
      [' after tune()', 2],
    ] as const) {
      const [io, write, deletion] = [IO_RATE * factor, (MIB / 2) * factor, 2 * MIB * factor];
      await host.tune({
        resources: { compactionIo: { rate: io }, deletion: { rate: deletion } },
        shards: { 'shard-1': { limits: { writeRate: write } } },
      });
      const measured = await ratesOf(
        host,
        scale,
        ioBytes,
        writtenBy(1),
        ({ resources }) => resources.deletion.deletedBytes,
      );
      figures.push(
        percent(`bandwidth${when}`, measured[0], io),
        percent(`write rate${when}`, measured[1], write),
        percent(`deletion rate${when}`, measured[2], deletion),
      );
    }
    await Promise.all(stops.map((stop) => stop()));
    return figures;
  },
};
