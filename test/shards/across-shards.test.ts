import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import {
  declared,
  fill,
  MIB,
  namesOf,
  newFolder,
  outcomeOf,
  startProgram,
  TINY,
  testHost,
  until,
  untilStats,
} from '../support/hosts.js';
import { ThreadFaults } from '../support/thread-faults.js';

const NAMES = namesOf(4);
const ACCOUNTS = { workers: 2, shards: declared(NAMES, { ...TINY, mergeOperator: 'uint64add' }) };
const putAll = (host, names, value) =>
  host.batch(names.map((shard) => ({ shard, type: 'put', key: 'k', value })));
const getAll = (host, names, options) => Promise.all(names.map((name) => host.shard(name).get('k', options)));

/** Moves 1 by merges, so that a part applied twice shows as much as one that is missing. Also run as text. */
function transfer(host, step) {
  const amount = (value) => Buffer.from(new BigInt64Array([value]).buffer);
  return host.batch([
    { shard: `s${step % 4}`, type: 'merge', key: 'k', value: amount(-1n) },
    { shard: `s${(step + 1 + (step % 3)) % 4}`, type: 'merge', key: 'k', value: amount(1n) },
    { shard: 's0', type: 'merge', key: 'count', value: amount(1n) },
  ]);
}

async function totals(host, options) {
  const read = async (name, key) =>
    (await host.shard(name, { valueEncoding: 'buffer' }).get(key, options))?.readBigInt64LE() ?? 0n;
  const balances = await Promise.all(NAMES.map((name) => read(name, 'k')));
  return { sum: balances.reduce((sum, balance) => sum + balance), count: Number(await read('s0', 'count')) };
}

test('a batch takes names and handles, and keeps its place among unawaited calls', async () => {
  const host = await testHost({ workers: 2, shards: { a: { families: { f: {} } }, b: {} } });
  const json = host.shard('b', { valueEncoding: 'json' });
  const calls = [
    json.put('k', 'before'),
    json.get('k'),
    host.batch([
      { shard: 'a', type: 'put', key: 'k', value: 'v', family: 'f' },
      { shard: json, type: 'put', key: 'k', value: { n: 1 } },
    ]),
    json.get('k'),
    host.shard('a').family('f').get('k'),
    host.batch([{ shard: 'b', type: 'del', key: 'k' }]),
    json.has('k'),
    host.batch([]),
  ];
  expect(await Promise.all(calls)).toEqual([
    undefined,
    'before',
    undefined,
    { n: 1 },
    'v',
    undefined,
    false,
    undefined,
  ]);
});

test('a batch that one shard refuses leaves no trace in any, also after a restart', async () => {
  const config = {
    dir: newFolder(),
    shards: {
      a: {},
      full: { limits: { disk: '64KiB' } },
      unlogged: { wal: 'none' },
      timed: { timestamps: true },
    },
  };
  const host = await testHost(config);
  await outcomeOf(fill(host.shard('full'), MIB));
  const outcomes = await Promise.all(
    ['full', 'unlogged', 'timed', 'missing', undefined].map((other) =>
      outcomeOf(putAll(host, ['a', other], 'x'.repeat(100_000))),
    ),
  );
  expect(outcomes).toEqual([
    'QUOTA_EXCEEDED',
    'INVALID_ARGUMENT',
    'INVALID_ARGUMENT',
    'SHARD_NOT_FOUND',
    'INVALID_ARGUMENT',
  ]);
  expect(await host.shard('a').has('k')).toBe(false);
  await host.close();
  expect(await (await testHost(config)).shard('a').has('k')).toBe(false);
});

test('snapshots see transfers between workers whole, and as of their call', async () => {
  const host = await testHost(ACCOUNTS);
  const seen = [];
  const transfers = [];
  for (let step = 0; step < 120; step++) {
    if (step % 10 === 0) seen.push(host.snapshot());
    transfers.push(transfer(host, step));
  }
  await Promise.all(transfers);
  for (const name of NAMES) await host.shard(name).compact();
  for (const [index, snapshot] of (await Promise.all(seen)).entries()) {
    expect(await totals(host, { snapshot })).toEqual({ sum: 0n, count: 10 * index });
    await snapshot.close();
  }
  expect((await host.stats()).shards.s1.snapshots).toBe(0);
});

test('transfers between workers keep their total across kills', async () => {
  const config = { dir: newFolder(), log: { level: 'silent' }, ...ACCOUNTS };
  for (let round = 0; round < 4; round++) {
    const program = startProgram(`
      import { writeSync } from 'node:fs';
      const host = await openHost(${JSON.stringify(config)});
      const transfer = ${transfer};
      for (let lane = 0; lane < 4; lane++) (async () => { for (let step = lane; ; step++) await transfer(host, step).then(() => writeSync(1, '.')); })();`);
    await program.printed('.'.repeat(5 + 7 * round));
    await program.kill();
    const host = await testHost(config);
    const { sum, count } = await totals(host);
    expect(sum).toBe(0n);
    expect(count).toBeGreaterThanOrEqual(program.stdout.length);
    await host.shard('s0').del('count');
    await host.close();
  }
});

test.each([
  ["one shard's log fails", { call: 'sync', path: /b-.*\.log$/, action: 'EIO' }, 'IO_ERROR', 'old'],
  [
    'a worker dies before it has its part',
    { call: 'write', path: /b-.*\.log$/, action: 'exit' },
    'WORKER_LOST',
    'old',
  ],
  [
    'a worker dies with its part in the log',
    { call: 'sync', path: /b-.*\.log$/, action: 'exit' },
    'WORKER_LOST',
    'old',
  ],
  ['the decision cannot be synced', { call: 'sync', path: /DECISIONS$/, action: 'EIO' }, 'IO_ERROR', 'old'],
])('nothing is applied if %s', async (_, rule, code, value) => {
  const faults = new ThreadFaults({ fault: rule });
  const config = { dir: newFolder(), workers: 2, shards: declared(['a', 'b'], { wal: 'sync' }) };
  const host = await testHost(config, faults);
  await putAll(host, ['a', 'b'], 'old');
  await Promise.all(['a', 'b'].map((name) => host.shard(name).flush()));
  faults.on('fault', 1);
  expect(await outcomeOf(putAll(host, ['a', 'b'], 'new'))).toBe(code);
  expect(await getAll(host, ['a', 'b'])).toEqual([value, value]);
  await host.close();
  expect(await getAll(await testHost(config), ['a', 'b'])).toEqual([value, value]);
});

test.each(['exit', 'EIO'])(
  'a decided batch is applied before the next read, though its first try meets %s',
  async (action) => {
    const faults = new ThreadFaults({
      held: { call: 'sync', path: /DECISIONS$/, action: 'hold' },
      fault: { call: 'write', path: /b-.*\.log$/, action },
    });
    const host = await testHost({ workers: 2, shards: declared(['a', 'b']) }, faults);
    faults.on('held');
    const batch = putAll(host, ['a', 'b'], 'new');
    await until(() => faults.hits('held') > 0);
    await untilStats(host, ({ shards }) => shards.a.stall?.reason === 'batch');
    faults.on('fault', 1);
    faults.off('held');
    await batch;
    expect([faults.hits('fault'), await getAll(host, ['a', 'b'])]).toEqual([1, ['new', 'new']]);
  },
);

test('a batch over more shards than can be open at once ends, and so does a snapshot', async () => {
  const names = namesOf(16);
  const host = await testHost({
    workers: 1,
    resources: { openFiles: { limit: 48 } },
    shards: declared(names),
  });
  const [, snapshot] = await Promise.all([
    putAll(host, names, 'first'),
    host.snapshot(),
    putAll(host, names, 'second'),
  ]);
  expect(Object.values((await host.stats()).shards).some(({ open }) => !open)).toBe(true);
  expect([new Set(await getAll(host, names, { snapshot })), new Set(await getAll(host, names))]).toEqual([
    new Set(['first']),
    new Set(['second']),
  ]);
});

test('a snapshot serves only its shards, and a damaged shard spoils only the reads of it', async () => {
  const path = newFolder();
  writeFileSync(join(path, 'CURRENT'), 'nonsense');
  const host = await testHost({ shards: { a: {}, b: {}, damaged: { path } } });
  const [ofA, ofAll] = await Promise.all([host.snapshot(['a']), host.snapshot()]);
  const calls = [
    host.shard('b').get('k', { snapshot: ofA }),
    host.shard('b').get('k', { snapshot: ofAll }),
    host.shard('damaged').get('k', { snapshot: ofAll }),
    host.snapshot(['a', 'damaged']),
    host.snapshot(['missing']),
  ];
  expect(await Promise.all(calls.map(outcomeOf))).toEqual([
    'INVALID_ARGUMENT',
    'fulfilled',
    'CORRUPTION',
    'CORRUPTION',
    'SHARD_NOT_FOUND',
  ]);
});

test('a snapshot that a commit passes does not show that commit without the write before it', async () => {
  const host = await testHost({ shards: declared(['a', 'b']) });
  const txn = await host.shard('a').beginTransaction();
  await txn.batch([
    { type: 'put', key: 'locked', value: 'v' },
    { type: 'put', key: 'k', value: 'effect' },
  ]);
  const blocked = host
    .shard('a')
    .put('locked', 'plain')
    .catch(() => {});
  const pending = host.snapshot();
  await host.shard('b').put('k', 'cause');
  await txn.commit();
  await blocked;
  expect(await getAll(host, ['a', 'b'], { snapshot: await pending })).not.toEqual(['effect', undefined]);
});

test("one shard's stall holds up the others of a batch only until the timeout, and its part is then given up", async () => {
  const host = await testHost({ shards: { slow: { limits: { writeRate: '1KiB/s' } }, b: {} } });
  await host.shard('slow').put('debt', 'x'.repeat(MIB));
  const batch = host.batch(
    ['slow', 'b'].map((shard) => ({ shard, type: 'put', key: 'k', value: 'v' })),
    { timeout: 20 },
  );
  expect([await outcomeOf(batch), await host.shard('b').get('k')]).toEqual(['TIMEOUT', undefined]);
  await host.tune({ shards: { slow: { limits: { writeRate: null } } } });
  expect(await host.shard('slow').get('k')).toBe(undefined);
});

test('a timestamp goes to those shards of a batch that have them', async () => {
  const host = await testHost({ shards: { timed: { timestamps: true }, plain: {} } });
  await host.batch(
    ['timed', 'plain'].map((shard) => ({ shard, type: 'put', key: 'k', value: 'v' })),
    { timestamp: 5n },
  );
  expect([
    await getAll(host, ['timed', 'plain']),
    await host.shard('timed').has('k', { timestamp: 4n }),
  ]).toEqual([['v', 'v'], false]);
});

test('a record of decisions that cannot be opened fails batches, and leaves their shards readable', async () => {
  const faults = new ThreadFaults({ failing: { call: 'open', path: /DECISIONS$/, action: 'EIO' } });
  const host = await testHost({ shards: declared(['a', 'b']) }, faults);
  await putAll(host, ['a', 'b'], 'old');
  faults.on('failing');
  expect([await outcomeOf(putAll(host, ['a', 'b'], 'new')), await getAll(host, ['a', 'b'])]).toEqual([
    'IO_ERROR',
    ['old', 'old'],
  ]);
});
