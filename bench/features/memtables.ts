import { tmpdir } from 'node:os';
import { type FamilyOptionsInput, type Host, openHost, type Shard } from '../../shards/index.js';
import { forEachInLanes } from '../common/lanes.js';
import { scatter } from '../common/random.js';
import { ScratchFolder } from '../common/scratch-folder.js';
import { formatNumber, formatTable } from '../common/text-table.js';

// For each kind of memtable, and for the insert hint, one workload that suits it, beside a skip list.
// All have scans, since without those no kind puts its keys in order before a flush.

const RUNS = 3;
const LANES = 8;
const BATCH_KEYS = 200;
const KEYS = 480_000;
/** With their values, so many about fill a memtable of the default size. */
const KEYS_PER_MEMTABLE = 160_000;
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

const cartKey =
  (keysPerCart: number) =>
  (index: number): string =>
    prefixOf(index % (KEYS / keysPerCart)) + hex(scatter(index));

/**
 * Writes `KEYS`, with a short scan after so many. The time includes the last flush, so that a sort
 * which was put off is paid for.
 */
function load(keyAt: (index: number) => string, keysPerScan: number, prefixLength = 0): Work {
  return async (shard) => {
    const groups = Array.from({ length: KEYS / BATCH_KEYS }, (_, group) =>
      Array.from({ length: BATCH_KEYS }, (_, index) => keyAt(group * BATCH_KEYS + index)),
    );
    const startMs = performance.now();
    await forEachInLanes(groups, LANES, async (keys, group) => {
      await shard.batch(keys.map((key) => ({ type: 'put', key, value: VALUE })));
      if ((group * BATCH_KEYS) % keysPerScan !== 0) return;
      const found = await shard.keys({ prefix: keys[0].slice(0, prefixLength), limit: 20 }).all();
      if (found.length === 0) throw new Error('a key that was written is missing');
    });
    await shard.flush();
    return (1000 * KEYS) / (performance.now() - startMs);
  };
}

function hashContest(memtable: 'hashLinkList' | 'hashSkipList', keysPerCart: number): Contest {
  const prefixLength = prefixOf(0).length;
  return {
    name: memtable,
    workload: `load ${keysPerCart} keys to a prefix, and scan one after each batch`,
    options: { memtable, prefixLength },
    work: load(cartKey(keysPerCart), BATCH_KEYS, prefixLength),
  };
}

const CONTESTS: readonly Contest[] = [
  {
    name: 'vector',
    workload: 'load scattered keys, with a scan for each memtable',
    options: { memtable: 'vector' },
    work: load(scatteredKey, KEYS_PER_MEMTABLE),
  },
  hashContest('hashLinkList', 4),
  hashContest('hashSkipList', 100),
  {
    name: 'insert hint',
    workload: 'load ascending keys with such scans, against scattered',
    options: {},
    work: load(ascendingKey, KEYS_PER_MEMTABLE),
    baselineWork: load(scatteredKey, KEYS_PER_MEMTABLE),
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
