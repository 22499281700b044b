import { describe, expect, test } from 'vitest';
import {
  binary,
  fill,
  KIB,
  keyOf,
  noise,
  testHost,
  untilQuiet,
  untilStats,
  watching,
} from '../support/hosts.js';

const STYLES = {
  dynamic: { style: 'leveled' },
  static: { style: 'leveled', dynamicLevels: false },
  universal: { style: 'universal' },
  fifo: { style: 'fifo' },
};

function sized(compaction) {
  const sizes = { targetFileSize: '64KiB', levelBaseSize: '256KiB' };
  return { wal: 'none', writeBufferSize: '64KiB', compaction: { ...sizes, ...compaction } };
}

const everyStyle = () => Object.fromEntries(Object.keys(STYLES).map((name) => [name, sized(STYLES[name])]));
const tableBytes = ({ levels }) => levels.reduce((sum, level) => sum + level.bytes, 0);
const usedLevels = ({ levels }) => levels.flatMap(({ files }, level) => (files > 0 ? [level] : []));

/** Values of a kibibyte under ascending keys. */
async function append(shard, from, to) {
  for (let first = from; first < to; first += 32) {
    await shard.batch(
      Array.from({ length: 32 }, (_, at) => ({
        type: 'put',
        key: keyOf(first + at),
        value: noise(KIB, first + at),
      })),
    );
  }
  await shard.flush();
}

test('each style gives overwritten data its own shape and cost, and tune() changes the style', async () => {
  const host = await testHost({ shards: everyStyle() });
  const names = Object.keys(STYLES);
  const contents = () => Promise.all(names.map((name) => binary(host, name).iterator().all()));
  for (let pass = 0; pass < 2; pass++)
    await Promise.all(names.map((name) => fill(binary(host, name), 512 * KIB)));
  await Promise.all(names.map((name) => host.shard(name).flush()));
  const { shards } = await untilStats(
    host,
    ({ shards }) =>
      shards.static.levels[2].files > 0 &&
      shards.dynamic.levels[6].files > 0 &&
      shards.universal.compactions > 0,
  );
  expect(usedLevels(shards.static).at(-1)).toBe(2);
  expect(usedLevels(shards.dynamic).filter((level) => level > 0 && level < 5)).toEqual([]);
  expect(usedLevels(shards.universal).at(-1)).toBe(6);
  expect(shards.fifo.compactedBytes).toBe(0);
  expect(usedLevels(shards.fifo)).toEqual([0]);
  const digest = (entries) => Buffer.concat(entries.flatMap(([key, value]) => [Buffer.from(key), value]));
  const [expected, ...others] = (await contents()).map(digest);
  expect(expected.length).toBeGreaterThan(512 * KIB);
  expect(others.map((other) => other.equals(expected))).toEqual([true, true, true]);

  const next = { dynamic: 'fifo', static: 'universal', universal: 'static', fifo: 'dynamic' };
  await host.tune({
    shards: Object.fromEntries(names.map((name) => [name, { compaction: STYLES[next[name]] }])),
  });
  await untilStats(host, ({ shards }) => shards.fifo.levels[0].files < 4);
  await Promise.all(names.map((name) => host.shard(name).compact()));
  expect(usedLevels((await host.stats()).shards.static)).toEqual([6]);
  expect((await contents()).map((entries) => digest(entries).equals(expected))).toEqual(
    names.map(() => true),
  );
});

test('a sequential load is moved down and never rewritten', async () => {
  const host = await testHost({ shards: everyStyle() });
  const names = ['dynamic', 'static', 'universal'];
  await Promise.all(names.map((name) => append(binary(host, name), 0, 768)));
  const { shards } = await untilStats(host, ({ shards }) =>
    names.every((name) => shards[name].levels[0].files < 4),
  );
  for (const name of names) {
    expect(shards[name].compactedBytes, name).toBe(0);
    expect(tableBytes(shards[name])).toBeGreaterThan(768 * KIB);
    expect(await binary(host, name).get(keyOf(5))).toEqual(noise(KIB, 5));
  }
});

test('statistics show the levels, the families and the count of flushes as of one moment', async () => {
  const host = await testHost({ shards: { log: sized({ style: 'fifo' }) } });
  const log = binary(host, 'log');
  await log.put(keyOf(0), noise(10, 0));
  const flushing = (async () => {
    for (let round = 0; round < 24; round++)
      await Promise.all([log.put(keyOf(round), noise(10, 0)), log.flush()]);
  })();
  const look = ({ shards: { log } }) =>
    expect([log.levels[0].files, log.families.default.levels[0].files]).toEqual([log.flushes, log.flushes]);
  await Promise.all(Array.from({ length: 8 }, () => watching(host, flushing, look)));
  expect((await host.stats()).shards.log.flushes).toBe(24);
});

describe('fifo', () => {
  test('keeps the newest data within maxSize, under a snapshot too, and compact() merges nothing', async () => {
    const host = await testHost({ shards: { log: sized({ style: 'fifo', maxSize: '300KiB' }) } });
    const log = binary(host, 'log');
    await append(log, 0, 128);
    await using snapshot = await log.snapshot();
    await append(log, 128, 640);
    await log.compact();
    const stats = (await host.stats()).shards.log;
    expect(tableBytes(stats)).toBeLessThanOrEqual(300 * KIB);
    expect(stats.compactedBytes).toBe(0);
    const keys = await log.keys().all();
    expect(keys.length).toBeGreaterThan(64);
    expect(keys).toEqual(keys.map((_, index) => keyOf(640 - keys.length + index)));
    expect(await log.get(keyOf(0), { snapshot })).toBeUndefined();
  });

  test('lets the tables of an idle shard expire', async () => {
    const host = await testHost({ shards: { log: sized({ style: 'fifo', ttl: '1h' }) } });
    await append(binary(host, 'log'), 0, 32);
    expect(await host.shard('log').has(keyOf(0))).toBe(true);
    await host.tune({ shards: { log: { compaction: { ttl: '200ms' } } } });
    await untilStats(host, ({ shards }) => tableBytes(shards.log) === 0);
    expect(await host.shard('log').keys().all()).toEqual([]);
  });
});

test.each([
  ['its own', { defaults: { limits: { disk: '700KiB' } } }],
  ["the host's", { resources: { disk: { limit: '700KiB' } } }],
])('a full universal merge runs though it does not fit %s disk limit', async (_whose, limit) => {
  const host = await testHost({ ...limit, shards: { main: sized(STYLES.fifo) } });
  const main = binary(host, 'main');
  for (let pass = 0; pass < 5; pass++) await append(main, 0, 128);
  expect(tableBytes((await host.stats()).shards.main)).toBeGreaterThan(640 * KIB);
  await host.tune({ shards: { main: { compaction: STYLES.universal } } });
  await main.put('during the merge', noise(KIB, 0));
  await untilStats(host, ({ shards }) => tableBytes(shards.main) < 200 * KIB);
  await append(main, 128, 256);
  expect(await main.keys().all()).toHaveLength(257);
});

describe.each(['dynamic', 'universal'])('without a call to compact(), under %s', (name) => {
  async function loaded() {
    const host = await testHost({ shards: { main: sized(STYLES[name]) } });
    const main = binary(host, 'main');
    await append(main, 0, 512);
    const untilUnder = (bytes) => untilStats(host, ({ shards }) => tableBytes(shards.main) < bytes);
    return { host, main, untilUnder };
  }

  test('a range deletion frees what it covers, and rewrites only its edges', async () => {
    const { main, untilUnder } = await loaded();
    await main.deleteRange(keyOf(10), keyOf(500));
    await main.flush();
    const { shards } = await untilUnder(40 * KIB);
    expect(shards.main.compactedBytes).toBeLessThan(128 * KIB);
    expect(await main.keys().all()).toHaveLength(22);
  });

  test('the close of the last iterator that needs deleted data frees it', async () => {
    const { host, main, untilUnder } = await loaded();
    const iterator = main.keys();
    await main.deleteRange(keyOf(0), keyOf(256));
    await main.batch(Array.from({ length: 256 }, (_, at) => ({ type: 'del', key: keyOf(256 + at) })));
    await main.flush();
    expect(tableBytes((await untilQuiet(host)).shards.main)).toBeGreaterThan(512 * KIB);
    expect(await iterator.all()).toHaveLength(512);
    await untilUnder(1);
  });
});

test('the history of a family with timestamps is not garbage', async () => {
  const host = await testHost({ shards: { main: { timestamps: true } } });
  const main = host.shard('main');
  for (let time = 1n; time <= 20n; time++) await main.put('key', `at ${time}`, { timestamp: time });
  await main.del('key', { timestamp: 21n });
  await main.flush();
  expect((await untilQuiet(host)).shards.main).toMatchObject({ flushes: 1, compactions: 0 });
  expect(await main.get('key', { timestamp: 7n })).toBe('at 7');
});

test('each family follows its own style', async () => {
  const families = { log: { compaction: { style: 'fifo', maxSize: '220KiB' } } };
  const host = await testHost({ shards: { main: { ...sized(STYLES.dynamic), families } } });
  const main = binary(host, 'main');
  const log = main.family('log', { valueEncoding: 'buffer' });
  await Promise.all([append(main, 0, 256), append(log, 0, 256)]);
  await main.compact();
  expect(await main.keys().all()).toHaveLength(256);
  expect(await log.getMany([keyOf(0), keyOf(255)])).toEqual([undefined, noise(KIB, 255)]);
});
