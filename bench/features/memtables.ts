import { tmpdir } from 'node:os';
import { type FamilyOptionsInput, type Host, openHost, type Shard } from '../../shards/index.js';
import { forEachInLanes } from '../common/lanes.js';
import { Random, scatter } from '../common/random.js';
import { ScratchFolder } from '../common/scratch-folder.js';
import { formatNumber, formatTable } from '../common/text-table.js';

// For each kind of memtable, and for the insert hint, one workload that suits it, beside a skip list.

const RUNS = 3;
const LANES = 8;
const BATCH_KEYS = 200;
/** With their values, they fit in one memtable of the default size. */
const RESIDENT_KEYS = 160_000;
const LOADED_KEYS = 480_000;
const READ_KEYS = 320_000;
const KEYS_PER_PREFIX = 20;
const VALUE = Buffer.alloc(64, 'a value that compresses well ');

type BenchShard = Shard<string, Buffer>;
/** Resolves with keys a second. */
type Work = (shard: BenchShard) => Promise<number>;

interface Contest {
  readonly name: string;
  readonly workload: string;
  readonly options: FamilyOptionsInput;
  readonly work: Work;
  /** What the skip list is given, if not the same. */
  readonly baselineWork?: Work;
}

const hex = (value: number): string => value.toString(16).padStart(8, '0');
const ascendingKey = (index: number): string => hex(index) + hex(index);
const scatteredKey = (index: number): string => hex(scatter(index)) + hex(index);
const prefixOf = (cart: number): string => `tenants/northwind/carts/${hex(scatter(cart))}`;

function groupsOf(keys: number, size: number, keyAt: (index: number) => string): string[][] {
  return Array.from({ length: keys / size }, (_, group) =>
    Array.from({ length: size }, (_, index) => keyAt(group * size + index)),
  );
}

function write(shard: BenchShard, groups: readonly string[][]): Promise<void> {
  return forEachInLanes(groups, LANES, (keys) =>
    shard.batch(keys.map((key) => ({ type: 'put', key, value: VALUE }))),
  );
}

function read(shard: BenchShard, groups: readonly string[][]): Promise<void> {
  return forEachInLanes(groups, LANES, async (keys) => {
    const values = await shard.getMany(keys);
    if (values.some((value) => value?.length !== VALUE.length))
      throw new Error('a key that was written is missing');
  });
}

async function rateOf(keys: number, work: () => Promise<void>): Promise<number> {
  const startMs = performance.now();
  await work();
  return (1000 * keys) / (performance.now() - startMs);
}

/** The time includes the last flush, so that a sort which was put off is paid for. */
function load(keys: number, keyAt: (index: number) => string): Work {
  return (shard) => {
    const groups = groupsOf(keys, BATCH_KEYS, keyAt);
    return rateOf(keys, async () => {
      await write(shard, groups);
      await shard.flush();
    });
  };
}

async function getAtRandom(shard: BenchShard): Promise<number> {
  await write(shard, groupsOf(RESIDENT_KEYS, BATCH_KEYS, scatteredKey));
  const random = new Random(1);
  const groups = groupsOf(READ_KEYS, BATCH_KEYS, () => scatteredKey(random.below(RESIDENT_KEYS)));
  return rateOf(READ_KEYS, () => read(shard, groups));
}

async function getWithinPrefixes(shard: BenchShard): Promise<number> {
  const carts = RESIDENT_KEYS / KEYS_PER_PREFIX;
  const keyOf = (cart: number, item: number): string => prefixOf(cart) + hex(scatter(item));
  await write(
    shard,
    groupsOf(RESIDENT_KEYS, BATCH_KEYS, (index) => keyOf(index % carts, Math.floor(index / carts))),
  );
  const groups = groupsOf(READ_KEYS, BATCH_KEYS, (index) =>
    keyOf(scatter(Math.floor(index / KEYS_PER_PREFIX)) % carts, index % KEYS_PER_PREFIX),
  );
  return rateOf(READ_KEYS, () => read(shard, groups));
}

const CONTESTS: readonly Contest[] = [
  {
    name: 'vector',
    workload: 'load and flush scattered keys',
    options: { memtable: 'vector' },
    work: load(LOADED_KEYS, scatteredKey),
  },
  {
    name: 'hashLinkList',
    workload: 'get recent keys at random',
    options: { memtable: 'hashLinkList' },
    work: getAtRandom,
  },
  {
    name: 'hashSkipList',
    workload: `get the ${KEYS_PER_PREFIX} recent keys of each prefix`,
    options: { memtable: 'hashSkipList', prefixLength: prefixOf(0).length },
    work: getWithinPrefixes,
  },
  {
    name: 'insert hint',
    workload: 'load and flush ascending keys, against scattered',
    options: {},
    work: load(RESIDENT_KEYS, ascendingKey),
    baselineWork: load(RESIDENT_KEYS, scatteredKey),
  },
];

async function inNewShard(host: Host, options: FamilyOptionsInput, work: Work): Promise<number> {
  await host.createShard('bench', options);
  const rate = await work(host.shard<string, Buffer>('bench', { valueEncoding: 'buffer' }));
  await host.dropShard('bench');
  return rate;
}

function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

async function rowOf(
  host: Host,
  { name, workload, options, work, baselineWork }: Contest,
): Promise<string[]> {
  const baselines: number[] = [];
  const rates: number[] = [];
  for (let run = 0; run < RUNS; run++) {
    baselines.push(await inNewShard(host, { ...options, memtable: 'skipList' }, baselineWork ?? work));
    rates.push(await inNewShard(host, options, work));
  }
  const [rate, baseline] = [median(rates), median(baselines)];
  return [
    `${name}: ${workload}`,
    formatNumber(rate),
    formatNumber(baseline),
    `${(rate / baseline).toFixed(2)}×`,
  ];
}

async function main(): Promise<void> {
  using folder = new ScratchFolder(tmpdir(), 'shardhost-memtables-');
  await using host = await openHost({
    dir: folder.path,
    workers: 1,
    log: { level: 'silent' },
    resources: { blockCache: { capacity: '512MiB' }, writeBufferManager: { limit: '256MiB' } },
  });
  const rows = [['', 'keys/s', 'skipList', 'ratio']];
  for (const contest of CONTESTS) rows.push(await rowOf(host, contest));
  console.log(formatTable(rows));
}

await main();
