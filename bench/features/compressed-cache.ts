// Random gets over data that fits the memory only while it stays compressed. The same total goes to
// the first tier alone, and then mostly to the compressed one. An argument names the folder to
// work in, which must be on a real device.
import { tmpdir } from 'node:os';
import { type Host, openHost, type Shard } from '../../shards/index.js';
import { inLanes } from '../common/lanes.js';
import { Random } from '../common/random.js';
import { ScratchFolder } from '../common/scratch-folder.js';
import { formatNumber, formatTable } from '../common/text-table.js';
import { ValuePool } from '../common/value-pool.js';

const MIB = 2 ** 20;
const KEYS = 400_000;
const VALUE_BYTES = 100;
const BATCH_SIZE = 1000;
const IN_FLIGHT = 256;
const ROUNDS = 3;
const WARM_UP_GETS = 30_000;
const MEASURE_MS = 1200;

interface Setup {
  readonly name: string;
  readonly capacity: number;
  readonly compressedCapacity: number;
  readonly directIo: boolean;
}

interface Result {
  readonly getsPerSecond: number;
  readonly readsPerGet: number;
}

/** Each pair has the same memory, and its first is the baseline. */
const SETUPS: readonly Setup[] = [true, false].flatMap((directIo) => {
  const reads = directIo ? 'directIo' : 'file cache';
  return [
    { name: `${reads}, 32 MiB`, capacity: 32 * MIB, compressedCapacity: 0, directIo },
    { name: `${reads}, 4 + 28 MiB compressed`, capacity: 4 * MIB, compressedCapacity: 28 * MIB, directIo },
  ];
});

const values = new ValuePool(VALUE_BYTES);

function keyOf(index: number): string {
  return String(index).padStart(16, '0');
}

function open(dir: string, { capacity, compressedCapacity, directIo }: Setup): Promise<Host> {
  return openHost({
    dir,
    workers: 1,
    log: { level: 'silent' },
    resources: { blockCache: { capacity, compressedCapacity } },
    shards: { data: { directIo } },
  });
}

async function load(dir: string): Promise<void> {
  await using host = await open(dir, SETUPS[0]);
  const shard = host.shard<string, Buffer>('data', { valueEncoding: 'buffer' });
  for (let first = 0; first < KEYS; first += BATCH_SIZE) {
    await shard.batch(
      Array.from({ length: BATCH_SIZE }, (_, offset) => ({
        type: 'put' as const,
        key: keyOf(first + offset),
        value: values.cut(first + offset, VALUE_BYTES),
      })),
    );
  }
  await shard.compact();
}

/** Resolves with the count of gets. */
async function getWhile(
  shard: Shard<string, Buffer>,
  random: Random,
  goesOn: (gets: number) => boolean,
): Promise<number> {
  let gets = 0;
  await inLanes(IN_FLIGHT, async () => {
    for (; goesOn(gets); gets++) {
      const index = random.below(KEYS);
      const value = await shard.get(keyOf(index));
      if (!value?.equals(values.cut(index, VALUE_BYTES))) throw new Error(`wrong value for key ${index}`);
    }
  });
  return gets;
}

async function measure(dir: string, setup: Setup, round: number): Promise<Result> {
  await using host = await open(dir, setup);
  const shard = host.shard<string, Buffer>('data', { valueEncoding: 'buffer' });
  const random = new Random(round);
  const blockReads = async (): Promise<number> => (await host.stats()).shards.data.blockReads;
  // The scan fills both tiers, and the gets bring them to a steady state.
  for await (const key of shard.keys({ fillCache: true }))
    if (key.length !== 16) throw new Error(`wrong key ${key}`);
  await getWhile(shard, random, (gets) => gets < WARM_UP_GETS);
  const readsBefore = await blockReads();
  const startMs = performance.now();
  const gets = await getWhile(shard, random, () => performance.now() - startMs < MEASURE_MS);
  const seconds = (performance.now() - startMs) / 1000;
  return { getsPerSecond: gets / seconds, readsPerGet: ((await blockReads()) - readsBefore) / gets };
}

function median(results: readonly Result[], key: keyof Result): number {
  return results.map((result) => result[key]).sort((a, b) => a - b)[results.length >> 1];
}

using folder = new ScratchFolder(process.argv[2] ?? tmpdir(), 'shardhost-compressed-cache-');
await load(folder.path);
const results = SETUPS.map((): Result[] => []);
for (let round = 0; round < ROUNDS; round++) {
  for (const [index, setup] of SETUPS.entries())
    results[index].push(await measure(folder.path, setup, round));
}
const speeds = results.map((runs) => median(runs, 'getsPerSecond'));
const rows = SETUPS.map(({ name }, index) => [
  name,
  formatNumber(speeds[index]),
  median(results[index], 'readsPerGet').toFixed(3),
  `${(speeds[index] / speeds[index - (index % 2)]).toFixed(2)}×`,
]);
console.log(`Random gets of ${formatNumber(KEYS)} values of ${VALUE_BYTES} bytes, medians of ${ROUNDS} runs`);
console.log(formatTable([['Reads and cache', 'gets/s', 'block reads/get', 'speed'], ...rows]));
