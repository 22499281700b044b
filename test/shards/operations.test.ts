import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fill, KIB, keyOf, MIB, newFolder, outcomeOf, testHost, untilStats } from '../support/hosts.js';
import { ThreadFaults } from '../support/thread-faults.js';

const counter = (value) => Buffer.from(new BigUint64Array([value]).buffer);
const statsOf = async (host, name = 'a') => (await host.stats()).shards[name];

function moduleWith(source, name = 'operator.mjs') {
  const path = join(newFolder(), name);
  writeFileSync(path, source);
  return { module: path };
}

/** Checks the same reads from the memtable, from a table, and after a compaction. */
async function atEveryStage(shard, check) {
  await check();
  await shard.flush();
  await check();
  await shard.compact();
  await check();
}

test('deleteRange is one small write whatever it covers, leaves its end, and spares snapshots and later puts', async () => {
  const host = await testHost({ shards: { a: {} } });
  const shard = host.shard('a');
  await fill(shard, MIB);
  await shard.flush();
  const snapshot = await shard.snapshot();
  const before = await statsOf(host);
  await shard.deleteRange(keyOf(1), keyOf(1023));
  expect((await statsOf(host)).writtenBytes - before.writtenBytes).toBeLessThan(40);
  await shard.put(keyOf(500), 'later');
  const left = [keyOf(0), keyOf(500), keyOf(1023)];
  expect(await shard.keys().all()).toEqual(left);
  // The scan went past the covered blocks without reading them.
  expect((await statsOf(host)).blockReads).toBeLessThan(30);
  await atEveryStage(shard, async () => {
    expect(await shard.keys({ reverse: true }).all()).toEqual(left.toReversed());
    expect([await shard.has(keyOf(1)), await shard.has(keyOf(1), { snapshot })]).toEqual([false, true]);
  });
  await snapshot.close();
  await untilStats(host, ({ shards }) => shards.a.diskBytes < 64 * KIB);
  expect(await shard.keys().all()).toEqual(left);
});

test('an empty range deletes nothing, a reversed one is refused, and a full quota lets one through', async () => {
  const host = await testHost({ shards: { a: { limits: { disk: '64KiB' } } } });
  const shard = host.shard('a');
  await shard.put('k', 'v');
  await shard.deleteRange('k', 'k');
  expect([await outcomeOf(shard.deleteRange('z', 'a')), await shard.get('k')]).toEqual([
    'INVALID_ARGUMENT',
    'v',
  ]);
  expect(await outcomeOf(fill(shard, MIB))).toBe('QUOTA_EXCEEDED');
  await shard.deleteRange('', 'z');
  expect(await shard.keys().all()).toEqual([]);
});

test.each([
  ['uint64add', counter(2n ** 64n - 1n), [counter(3n), counter(4n)], counter(6n), counter(7n)],
  ['stringappend', 'a', ['b', ''], 'a,b,', 'b,'],
  ['max', 'm', ['z', 'b'], 'z', 'z'],
  [moduleWith, 'a', ['b', 'c'], 'c(b(a))', 'c(b(-))'],
])('merges by %s apply oldest first, to a value or to none', async (kind, base, operands, onBase, onNone) => {
  const mergeOperator =
    typeof kind === 'string'
      ? kind
      : kind("export default (existing, operand) => operand + '(' + (existing ?? '-') + ')';");
  const shard = (await testHost({ shards: { a: { mergeOperator } } })).shard('a', {
    valueEncoding: 'buffer',
  });
  await shard.batch(['based', 'deleted', 'ranged'].map((key) => ({ type: 'put', key, value: base })));
  await shard.flush();
  await Promise.all([shard.del('deleted'), shard.deleteRange('r', 's')]);
  for (const value of operands)
    await shard.batch(['based', 'deleted', 'new', 'ranged'].map((key) => ({ type: 'merge', key, value })));
  const values = [onBase, onNone, onNone, onNone].map((value) => Buffer.from(value));
  await atEveryStage(shard, async () => {
    expect(await shard.getMany(['based', 'deleted', 'new', 'ranged'])).toEqual(values);
    expect(await shard.values({ reverse: true }).all()).toEqual(values.toReversed());
  });
});

test('a merge is refused without an operator, and a counter that is not eight bytes too', async () => {
  const host = await testHost({ shards: { plain: {}, counters: { mergeOperator: 'uint64add' } } });
  await expect(host.shard('plain').merge('k', 'v')).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
    message: expect.stringMatching(/mergeOperator/),
  });
  await expect(host.shard('counters').merge('k', 5)).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
    message: expect.stringMatching(/8 bytes/),
  });
  expect(await host.shard('counters').has('k')).toBe(false);
});

test.each([
  ["throw new Error('bad operand')", /bad operand/],
  ['return undefined', /returned undefined/],
  ["return Promise.reject(new Error('late'))", /returned a promise/],
])('an operator that does %j fails the reads of that key, and nothing else', async (failure, message) => {
  const mergeOperator = moduleWith(
    `exports.merge = (existing, operand) => { if (String(operand) === 'bad') ${failure}; return operand; };`,
    'operator.cjs',
  );
  const host = await testHost({ workers: 1, shards: { a: { mergeOperator }, b: {} } });
  const shard = host.shard('a');
  await Promise.all([
    shard.merge('good', 'fine'),
    shard.put('k', 'base'),
    shard.merge('k', 'bad'),
    host.shard('b').put('k', 'v'),
  ]);
  await atEveryStage(shard, async () => {
    await expect(shard.get('k')).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringMatching(message),
    });
    expect([await shard.get('good'), await shard.keys().all(), await host.shard('b').get('k')]).toEqual([
      'fine',
      ['good', 'k'],
      'v',
    ]);
  });
  expect((await statsOf(host)).error).toBe(null);
  await shard.put('k', 'mended');
  expect(await shard.get('k')).toBe('mended');
});

test('a module that cannot be loaded fails its own shard, by name', async () => {
  const shards = {
    missing: { mergeOperator: { module: 'nowhere.js' } },
    empty: { mergeOperator: moduleWith('export const other = 1;') },
    b: {},
  };
  const host = await testHost({ shards });
  await expect(host.shard('missing').get('k')).rejects.toMatchObject({
    code: 'CONFIG_INVALID',
    message: expect.stringMatching(/nowhere\.js/),
  });
  await expect(host.shard('empty').get('k')).rejects.toMatchObject({
    code: 'CONFIG_INVALID',
    message: expect.stringMatching(/must export/),
  });
  await host.shard('b').put('k', 'v');
});

test('the operator cannot change while operands are stored, by a config or by tune(), and can after compact()', async () => {
  const dir = newFolder();
  const open = (mergeOperator) => testHost({ dir, shards: { a: { mergeOperator } } });
  let host = await open('stringappend');
  await Promise.all([host.shard('a').merge('k', 'z'), host.shard('a').merge('k', 'a')]);
  await host.close();
  for (const other of ['max', null]) {
    host = await open(other);
    await expect(host.shard('a').get('k')).rejects.toMatchObject({
      code: 'CONFIG_INVALID',
      message: expect.stringMatching(/operands for stringappend/),
    });
    await host.close();
  }
  host = await open('stringappend');
  const toMax = { shards: { a: { mergeOperator: 'max' } } };
  const overlapping = [
    { ...toMax, resources: { deletion: { rate: 77 } } },
    { resources: { disk: { limit: '1GB' } } },
  ];
  expect(await Promise.all(overlapping.map((patch) => outcomeOf(host.tune(patch))))).toEqual([
    'CONFIG_INVALID',
    'fulfilled',
  ]);
  expect((await host.stats()).resources).toMatchObject({
    deletion: { rate: 256 * MIB },
    disk: { limit: 1e9 },
  });
  await host.tune({ shards: { a: { weight: 2 } } });
  await host.shard('a').merge('k', 'b');
  await host.shard('a').compact();
  await host.tune(toMax);
  await host.shard('a').merge('k', 'c');
  expect(await host.shard('a').get('k')).toBe('z,a,b');
});

test('reads as of a time see the latest version up to it, in whatever order the versions came', async () => {
  const shard = (await testHost({ shards: { a: { timestamps: true } } })).shard('a');
  const big = 2n ** 64n - 1n;
  await shard.put('k', 'thirty', { timestamp: 30n });
  await shard.put('z', 'last', { timestamp: big });
  await shard.flush();
  await shard.put('k', 'ten', { timestamp: 10n });
  await shard.deleteRange('a', 'x', { timestamp: 20n });
  await shard.put('j', 'fifteen', { timestamp: 15n });
  await shard.del('k', { timestamp: 256n });
  await atEveryStage(shard, async () => {
    const times = [9n, 10n, 19n, 20n, 30n, 255n, undefined];
    expect(await Promise.all(times.map((timestamp) => shard.get('k', { timestamp })))).toEqual([
      undefined,
      'ten',
      'ten',
      undefined,
      'thirty',
      'thirty',
      undefined,
    ]);
    expect(await shard.iterator({ timestamp: 15n, reverse: true }).all()).toEqual([
      ['k', 'ten'],
      ['j', 'fifteen'],
    ]);
    expect([await shard.keys({ timestamp: big - 1n }).all(), await shard.keys().all()]).toEqual([[], ['z']]);
  });
});

test('trimHistory lets old versions go, and refuses earlier times for good', async () => {
  const config = { dir: newFolder(), shards: { a: { timestamps: true, compression: 'none' } } };
  const first = await testHost(config);
  for (let time = 1n; time <= 100n; time++)
    await first.shard('a').put('k', String(time).padEnd(KIB), { timestamp: time });
  await first.shard('a').compact();
  expect((await statsOf(first)).diskBytes).toBeGreaterThan(100 * KIB);
  await first.shard('a').trimHistory(98n);
  await first.close();
  const host = await testHost(config);
  const shard = host.shard('a');
  await shard.trimHistory(5n);
  await shard.compact();
  expect((await statsOf(host)).diskBytes).toBeLessThan(10 * KIB);
  expect((await shard.get('k', { timestamp: 98n })).trim()).toBe('98');
  for (const call of [shard.get('k', { timestamp: 97n }), shard.put('k', 'v', { timestamp: 97n })])
    expect(await outcomeOf(call)).toBe('INVALID_ARGUMENT');
});

test('a timestamp is needed exactly where the family has them, and that cannot change over data', async () => {
  const host = await testHost({
    shards: {
      timed: { timestamps: true },
      plain: { families: { history: { timestamps: true } } },
      empty: {},
    },
  });
  const [timed, plain] = [host.shard('timed'), host.shard('plain')];
  const calls = [
    timed.put('k', 'v'),
    timed.batch([{ type: 'del', key: 'k' }]),
    plain.put('k', 'v', { timestamp: 1n }),
    plain.get('k', { timestamp: 1n }),
    plain.trimHistory(1n),
  ];
  for (const timestamp of [-1n, 2n ** 64n, '5', 1.5]) calls.push(timed.put('k', 'v', { timestamp }));
  expect(new Set(await Promise.all(calls.map(outcomeOf)))).toEqual(new Set(['INVALID_ARGUMENT']));
  await plain.batch(
    [
      { type: 'put', key: 'k', value: 'now' },
      { type: 'put', key: 'k', value: 'then', family: 'history' },
    ],
    { timestamp: 4n },
  );
  await timed.put('k', 'v', { timestamp: 1n });
  for (const shards of [
    { plain: { timestamps: true } },
    { timed: { timestamps: false } },
    { plain: { families: { history: { timestamps: false } } } },
  ]) {
    expect(await outcomeOf(host.tune({ shards }))).toBe('CONFIG_INVALID');
  }
  expect([await plain.get('k'), await plain.family('history').get('k', { timestamp: 4n })]).toEqual([
    'now',
    'then',
  ]);
  await host.tune({ shards: { empty: { timestamps: true } } });
  await host.shard('empty').put('k', 'v', { timestamp: 2n });
  expect(await host.shard('empty').has('k', { timestamp: 1n })).toBe(false);
});

test('a tune() that waits for a flush does not open a shard that is dropped meanwhile', async () => {
  const faults = new ThreadFaults({ held: { call: 'sync', path: /\.sst$/, action: 'hold' } });
  const host = await testHost({}, faults);
  await host.createShard('a');
  await host.shard('a').put('k', 'v');
  faults.on('held');
  const calls = [
    host
      .shard('a')
      .flush()
      .catch(() => {}),
    host.tune({ shards: { a: { mergeOperator: 'max' } } }),
  ];
  await untilStats(host, () => faults.hits('held') > 0);
  calls.push(host.dropShard('a'));
  await host.stats();
  faults.off('held');
  expect(await Promise.all(calls.map(outcomeOf))).toEqual(['fulfilled', 'fulfilled', 'fulfilled']);
});
