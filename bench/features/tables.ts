// One workload for each table option that trades something: `node dist/bench/features/tables.js`.
// Each figure is the median of three runs, which alternate with those of the shard that goes without.
import { tmpdir } from 'node:os';
import { openHost, type Shard } from '../../shards/index.js';
import { inLanes } from '../common/lanes.js';
import { Random } from '../common/random.js';
import { ScratchFolder } from '../common/scratch-folder.js';
import { formatNumber, formatTable } from '../common/text-table.js';

type Options = Record<string, unknown>;
type Figures = Record<string, number>;
type Workload = (shard: Shard, diskBytes: () => Promise<number>) => Promise<Figures>;

const RUNS = 3;
const BATCH = 200;
const LANES = 64;

const RECORDS = 60_000;
const GETS = 30_000;

const TABLES = 24;
const PREFIXES_PER_TABLE = 500;
const KEYS_PER_PREFIX = 8;
const PREFIX_LENGTH = 8;
const SCANS = 5000;

const padded = (value: number, length: number): string => String(value).padStart(length, '0');

async function perSecond(count: number, work: () => Promise<void>): Promise<number> {
  const start = performance.now();
  await work();
  return (1000 * count) / (performance.now() - start);
}

async function putAll(shard: Shard, rows: readonly (readonly [string, string])[]): Promise<void> {
  for (let at = 0; at < rows.length; at += BATCH)
    await shard.batch(rows.slice(at, at + BATCH).map(([key, value]) => ({ type: 'put', key, value })));
}

/** Calls `read` with random numbers below `limit`, and returns the calls a second. */
function randomReads(
  count: number,
  limit: number,
  read: (index: number) => Promise<boolean>,
): Promise<number> {
  const random = new Random(2);
  let left = count;
  return perSecond(count, () =>
    inLanes(LANES, async () => {
      while (left-- > 0)
        if (!(await read(random.below(limit)))) throw new Error('A read gave a wrong answer');
    }),
  );
}

/** Orders of about 400 bytes, with texts from catalogues too long to recur much within one block. */
function orders(): [string, string][] {
  const random = new Random(1);
  const word = (): string =>
    String.fromCharCode(...Array.from({ length: 3 + random.below(6) }, () => 97 + random.below(26)));
  const catalogue = (count: number, words: number): (() => string) => {
    const texts = Array.from({ length: count }, () => Array.from({ length: words }, word).join(' '));
    return () => texts[random.below(count)];
  };
  const [product, warehouse, browser] = [catalogue(60, 14), catalogue(20, 8), catalogue(25, 16)];
  return Array.from({ length: RECORDS }, (_, index) => [
    `order${padded(index, 11)}`,
    JSON.stringify({
      customer: random.below(1e9),
      placedAt: 1.8e12 + random.below(1e9),
      product: product(),
      cents: random.below(1e5),
      shipsFrom: warehouse(),
      browser: browser(),
    }),
  ]);
}

/** The reads pass the cache, so each expands a block. */
function dictionaryWorkload(rows: readonly [string, string][]): Workload {
  return async (shard, diskBytes) => {
    const puts = await perSecond(RECORDS, async () => {
      await putAll(shard, rows);
      await shard.compact();
    });
    const gets = await randomReads(GETS, RECORDS, async (index) => {
      return (await shard.get(rows[index][0], { fillCache: false })) === rows[index][1];
    });
    return {
      'tables (MiB)': (await diskBytes()) / 2 ** 20,
      'puts/s, compacted': puts,
      'uncached gets/s': gets,
    };
  };
}

/** Each table spans all keys, and each prefix is in one table, as with sessions that are kept for a while. */
async function prefixWorkload(shard: Shard): Promise<Figures> {
  for (let table = 0; table < TABLES; table++) {
    const rows = Array.from(
      { length: PREFIXES_PER_TABLE * KEYS_PER_PREFIX },
      (_, index): [string, string] => {
        const prefix = padded(Math.floor(index / KEYS_PER_PREFIX) * TABLES + table, PREFIX_LENGTH);
        return [`${prefix}:${index % KEYS_PER_PREFIX}`, padded(index, 100)];
      },
    );
    await putAll(shard, rows);
    await shard.flush();
  }
  const scans = await randomReads(SCANS, TABLES * PREFIXES_PER_TABLE, async (index) => {
    return (await shard.iterator({ prefix: padded(index, PREFIX_LENGTH) }).all()).length === KEYS_PER_PREFIX;
  });
  return { 'scans/s': scans };
}

async function run(options: Options, workload: Workload): Promise<Figures> {
  using folder = new ScratchFolder(tmpdir(), 'shardhost-tables-');
  await using host = await openHost({
    dir: folder.path,
    workers: 1,
    log: { level: 'silent' },
    resources: {
      blockCache: { capacity: '8MiB' },
      writeBufferManager: { limit: '64MiB', chargeToCache: false },
    },
    shards: { main: options },
  });
  return await workload(host.shard('main'), async () => {
    const { levels } = (await host.stats()).shards.main;
    return levels.reduce((sum, level) => sum + level.bytes, 0);
  });
}

async function compare(
  name: string,
  base: Options,
  option: Options,
  workload: Workload,
): Promise<string[][]> {
  const [without, withIt]: Figures[][] = [[], []];
  for (let round = 0; round < RUNS; round++) {
    without.push(await run(base, workload));
    withIt.push(await run({ ...base, ...option }, workload));
  }
  return Object.keys(without[0]).map((figure) => {
    const [before, after] = [without, withIt].map(
      (runs) => runs.map((one) => one[figure]).sort((a, b) => a - b)[RUNS >> 1],
    );
    return [`${name}: ${figure}`, formatNumber(before), formatNumber(after), (after / before).toFixed(2)];
  });
}

const rows = [['', 'without', 'with', 'ratio']];
const overOrders = dictionaryWorkload(orders());
for (const compression of ['lz4', 'zstd'])
  rows.push(
    ...(await compare(
      `16 KiB dictionary, ${compression}`,
      { compression },
      { dictionarySize: '16KiB' },
      overOrders,
    )),
  );
const fifo = { compaction: { style: 'fifo', maxSize: '1GiB' } };
rows.push(
  ...(await compare(
    `prefix filter, ${TABLES} tables`,
    fifo,
    { prefixLength: PREFIX_LENGTH },
    prefixWorkload,
  )),
);
console.log(formatTable(rows));
