import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pino } from 'pino';
import { expect, test } from 'vitest';
import { ShardhostError } from '../../dist/shards/index.js';
import {
  binary,
  fill,
  KIB,
  keyOf,
  MIB,
  newFolder,
  noise,
  outcomeOf,
  startProgram,
  testHost,
  untilQuiet,
  untilStats,
} from '../support/hosts.js';

const oneShard = async (options = {}) => testHost({ shards: { a: options } });

test('each encoding gives back what it was given, and handles share one shard', async () => {
  const host = await oneShard();
  await host.shard('a').put('ключ', 'значение 🙂');
  await host.shard('a', { valueEncoding: 'json' }).put('user', { plan: 'free', tags: [null, 1] });
  await host.shard('a', { keyEncoding: 'json', valueEncoding: 'view' }).put([1, 2], Uint8Array.of(0, 255));
  await host.shard('a').put('', '');

  expect(await host.shard('a').getMany(['ключ', '', 'absent'])).toEqual(['значение 🙂', '', undefined]);
  expect(await host.shard('a', { valueEncoding: 'json' }).get('user')).toEqual({
    plan: 'free',
    tags: [null, 1],
  });
  expect(await binary(host, 'a').get('[1,2]')).toStrictEqual(Buffer.of(0, 255));
  expect(await host.shard('a', { valueEncoding: 'view' }).get('[1,2]')).toStrictEqual(Uint8Array.of(0, 255));
  await expect(host.shard('a', { valueEncoding: 'json' }).get('ключ')).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
  });
});

test('a call copies its bytes at once, even when the ring is full', async () => {
  const shard = binary(await oneShard(), 'a');
  const buffer = Buffer.alloc(20 * KIB);
  const puts = Array.from({ length: 250 }, (_, index) => shard.put(keyOf(index), buffer.fill(index)));
  await Promise.all(puts);
  const values = await shard.values().all();
  expect(values.map((value, index) => value.equals(buffer.fill(index)))).toEqual(puts.map(() => true));
});

test('bad arguments reject with a code and leave no trace', async () => {
  const host = await testHost({ shards: { a: {}, b: {} } });
  const shard = host.shard('a');
  const foreign = await host.shard('b').snapshot();
  const closed = await shard.snapshot();
  await closed.close();
  const good = { type: 'put', key: 'k', value: 'v' };
  const calls = [
    ['INVALID_ARGUMENT', shard.put(undefined, 'v')],
    ['INVALID_ARGUMENT', shard.put('k', null)],
    ['INVALID_ARGUMENT', shard.put('k', {})],
    ['INVALID_ARGUMENT', host.shard('a', { valueEncoding: 'json' }).put('k', 1n)],
    ['INVALID_ARGUMENT', shard.get(null)],
    ['INVALID_ARGUMENT', shard.getMany('k')],
    ['INVALID_ARGUMENT', shard.batch([good, { type: 'set', key: 'k' }])],
    ['INVALID_ARGUMENT', shard.batch([good, null])],
    ['INVALID_ARGUMENT', shard.batch([{ ...good, family: 'other' }])],
    ['INVALID_ARGUMENT', shard.get('k', { snapshot: foreign })],
    ['INVALID_ARGUMENT', shard.iterator().nextv('many')],
    ['CLOSED', shard.get('k', { snapshot: closed })],
    ['TOO_LARGE', shard.batch([good, { ...good, key: 'k'.repeat(64 * KIB + 1) }])],
    ['INVALID_ARGUMENT', host.createShard('')],
    ['CONFIG_INVALID', host.createShard('c', { wall: 'sync' })],
    ['CONFIG_INVALID', host.createShard('c', { path: '/elsewhere' })],
    ['CONFIG_INVALID', host.createShard('c', { group: 'none' })],
    ['SHARD_EXISTS', host.createShard('a')],
    ['INVALID_ARGUMENT', host.dropShard('a')],
    ['SHARD_NOT_FOUND', host.dropShard('c')],
  ];
  expect(await Promise.all(calls.map(([, call]) => outcomeOf(call)))).toEqual(calls.map(([code]) => code));
  expect(() => host.shard('c')).toThrow(ShardhostError);
  expect(() => host.shard('a', { keyEncoding: 'hex' })).toThrow(/utf8, buffer, view, json/);
  expect(() => shard.iterator({ limit: -2 })).toThrow(/limit is -2/);
  expect(await shard.keys().all()).toEqual([]);
  expect(host.listShards()).toEqual(['a', 'b']);
});

test('the longest key works in memory and in tables', async () => {
  const shard = (await testHost({ shards: { a: {} }, resources: { blockCache: { capacity: MIB } } })).shard(
    'a',
  );
  const keys = [...'abcdefghijkl'].map((last) => 'k'.repeat(64 * KIB - 1) + last);
  for (const key of keys) await shard.put(key, key.at(-1));
  expect(await shard.get(keys[11])).toBe('l');
  await shard.compact();
  expect((await shard.getMany(keys)).join('')).toBe('abcdefghijkl');
  expect((await shard.values({ reverse: true }).all()).join('')).toBe('lkjihgfedcba');
});

test('a long getMany sees the state of its call', async () => {
  const shard = (await oneShard()).shard('a');
  const keys = Array.from({ length: 50_000 }, (_, index) => keyOf(index));
  await shard.batch(keys.map((key) => ({ type: 'put', key, value: 'old' })));
  const [values] = await Promise.all([shard.getMany(keys), shard.put(keys.at(-1), 'new')]);
  expect(values).toEqual(keys.map(() => 'old'));
});

test('a scan passes long runs of deleted keys and of versions, in both directions', async () => {
  const shard = (await oneShard()).shard('a');
  const keys = Array.from({ length: 10_000 }, (_, index) => keyOf(index));
  await shard.batch(['a', ...keys, 'z'].map((key) => ({ type: 'put', key, value: '0' })));
  await shard.batch(keys.map((key) => ({ type: 'del', key })));
  await shard.batch(keys.slice(0, 100).map((_, index) => ({ type: 'put', key: 'm', value: String(index) })));
  const iterators = [shard.iterator(), shard.iterator({ reverse: true })];
  await shard.batch(keys.slice(0, 100).map(() => ({ type: 'put', key: 'm', value: 'later' })));
  const rows = [
    ['a', '0'],
    ['m', '99'],
    ['z', '0'],
  ];
  expect(await Promise.all(iterators.map((iterator) => iterator.all()))).toEqual([rows, rows.toReversed()]);
});

test('an open iterator holds no memory and no files, and leaving a loop closes it', async () => {
  const host = await oneShard();
  const shard = binary(host, 'a');
  await fill(shard, MIB);
  let seen = 0;
  for await (const _ of shard.iterator()) {
    if (seen++ > 0) continue;
    await shard.batch((await shard.keys().all()).map((key) => ({ type: 'del', key })));
    await shard.compact();
    const { shards, resources } = await host.stats();
    expect([shards.a.iterators, shards.a.memtableBytes, resources.blockCache.pinned]).toEqual([1, 0, 0]);
  }
  expect(seen).toBe(1024);
  await shard.put('k', 'v');
  for await (const _ of shard.keys()) break;
  await shard.compact();
  const { a } = (await host.stats()).shards;
  expect(a.iterators).toBe(0);
  expect(a.diskBytes).toBeLessThan(32 * KIB);
});

test('an iterator that is dropped unclosed is released when it is collected', async () => {
  const program = startProgram(
    `const host = await openHost({ dir: ${JSON.stringify(newFolder())}, shards: { a: {} } });
    (() => host.shard('a').iterator())();
    while ((await host.stats()).shards.a.iterators > 0) gc();`,
    ['--expose-gc'],
  );
  expect(await program.exited).toBe(0);
});

test('created shards persist with their options, and one that leaves the config keeps its data', async () => {
  const dir = newFolder();
  let host = await testHost({ dir, shards: { listed: {} } });
  await host.createShard('made', { compression: 'none' });
  await host.shard('listed').put('k', 'v');
  await host.close();

  host = await testHost({ dir });
  expect(host.listShards()).toEqual(['listed', 'made']);
  expect(await host.shard('listed').get('k')).toBe('v');
  await host.shard('made').put('k', 'x'.repeat(100 * KIB));
  await host.shard('made').flush();
  expect((await host.stats()).shards.made.flushedBytes).toBeGreaterThan(100 * KIB);

  const stale = host.shard('listed');
  await Promise.all([stale.put('late', 'v'), host.dropShard('listed'), host.createShard('listed')]);
  expect(await outcomeOf(stale.get('k'))).toBe('SHARD_NOT_FOUND');
  expect(await host.shard('listed').keys().all()).toEqual([]);
});

test('table options have their effect', async () => {
  const shards = {
    plain: {},
    raw: { compression: 'none' },
    unfiltered: { bloomBitsPerKey: 0 },
    coarse: { blockSize: '64KiB' },
    crumbs: { writeBufferSize: '64KiB', compaction: { targetFileSize: '4KiB', levelBaseSize: '8KiB' } },
  };
  const host = await testHost({ shards });
  for (const name of Object.keys(shards)) {
    const shard = host.shard(name);
    for (let index = 0; index < 4000; index += 2) {
      await shard.put(keyOf((index * 7919) % 4000), noise(50, index).toString('hex').repeat(4));
      // On a slow machine, one merge could otherwise take everything to the last level.
      if (name === 'crumbs' && index % 1000 === 998) await untilQuiet(host);
    }
    await shard.flush();
  }
  const written = (await untilQuiet(host)).shards;
  for (const name of Object.keys(shards))
    await host.shard(name).getMany(Array.from({ length: 20 }, (_, index) => keyOf(200 * index + 1)));
  const absent = (await host.stats()).shards;
  for (const name of ['plain', 'coarse']) await host.shard(name).get(keyOf(100));
  const present = (await host.stats()).shards;

  expect(written.raw.flushedBytes).toBeGreaterThan(2 * written.plain.flushedBytes);
  expect(absent.unfiltered.cacheMisses).toBeGreaterThan(4 * absent.plain.cacheMisses);
  expect(present.coarse.cacheBytes - absent.coarse.cacheBytes).toBeGreaterThan(60 * KIB);
  expect(present.plain.cacheBytes - absent.plain.cacheBytes).toBeLessThan(9 * KIB);
  expect(written.plain.flushes).toBe(1);
  expect(written.crumbs.flushes).toBeGreaterThan(5);
  expect(written.crumbs.levels[6].files).toBeGreaterThan(10);
  expect(written.crumbs.levels[5].files + written.crumbs.levels[4].files).toBeGreaterThan(0);
});

test('stats are plain JSON, know the disk use of unopened shards, and let go of a dropped one', async () => {
  const dir = newFolder();
  let host = await testHost({ dir });
  await host.createShard('a');
  await fill(binary(host, 'a'), MIB);
  await host.shard('a').flush();
  const { levels } = (await host.stats()).shards.a;
  await host.close();

  host = await testHost({ dir });
  const stats = await host.stats();
  expect(JSON.parse(JSON.stringify(stats))).toStrictEqual(stats);
  expect(stats.shards.a).toMatchObject({ open: false, levels });
  expect(stats.resources.disk.used).toBeGreaterThan(MIB);
  await host.shard('a').get(keyOf(1), { fillCache: false });
  const metadataOnly = (await host.stats()).shards.a.cacheBytes;
  await host.shard('a').get(keyOf(1));
  expect((await host.stats()).shards.a.cacheBytes).toBeGreaterThan(metadataOnly);
  await host.shard('a').put('k', 'v');
  await host.dropShard('a');
  const { resources } = await untilStats(host, ({ resources }) => resources.deletion.pendingBytes === 0);
  expect([resources.blockCache.used, resources.writeBufferManager.used, resources.disk.used]).toEqual([
    0, 0, 0,
  ]);
  expect(resources.openFiles.used).toBe(1);
  expect(resources.blockCache.misses).toBeGreaterThan(0);
});

test('logs go to standard error as JSON, or to the logger that is given', async () => {
  const program = startProgram(
    `await (await openHost({ dir: ${JSON.stringify(newFolder())}, log: { level: 'info' } })).close();`,
  );
  expect(await program.exited).toBe(0);
  expect(program.stdout).toBe('');
  expect(JSON.parse(program.stderr.split('\n')[0])).toMatchObject({
    level: 30,
    msg: expect.stringContaining('opened'),
  });

  const lines = [];
  await testHost({ log: pino({ level: 'info' }, { write: (line) => lines.push(line) }) });
  expect(lines.join('')).toContain('opened');
});

test("the README's example runs and prints what it says", async () => {
  const readme = readFileSync(new URL('../../README.md', import.meta.url), 'utf8');
  const example = /```js\nimport \{ openHost \} from 'shardhost';\n(.*?)```/s.exec(readme)[1];
  const program = startProgram(example.replace("'./data'", JSON.stringify(join(newFolder(), 'data'))));
  expect(await program.exited, program.stderr).toBe(0);
  expect(program.stdout.trim().split('\n')).toEqual(
    [...example.matchAll(/\/\/ prints (.*)/g)].map(([, line]) => line),
  );
});
