import { describe, expect, test } from 'vitest';
import { binary, fill, KIB, keyOf, MIB, noise, testHost, untilStats } from '../support/hosts.js';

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
const runsOf = ({ levels }) =>
  levels.reduce((sum, { files }, level) => sum + (level > 0 ? files > 0 : files), 0);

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
  for (let pass = 0; pass < 2; pass++) await Promise.all(names.map((name) => fill(binary(host, name), MIB)));
  await Promise.all(names.map((name) => host.shard(name).flush()));
  const { shards } = await untilStats(
    host,
    ({ shards }) =>
      shards.static.levels[2].files > 0 &&
      shards.dynamic.levels[6].files > 0 &&
      runsOf(shards.universal) <= 12,
  );
  expect(usedLevels(shards.static).at(-1)).toBe(2);
  expect(usedLevels(shards.dynamic).filter((level) => level > 0 && level < 5)).toEqual([]);
  expect(shards.universal.compactedBytes).toBeGreaterThan(0);
  expect(shards.fifo).toMatchObject({
    compactedBytes: 0,
    stalledMs: expect.not.objectContaining({ level0: expect.anything() }),
  });
  expect(shards.fifo.levels[0].files).toBeGreaterThan(16);
  const digest = (entries) => Buffer.concat(entries.flatMap(([key, value]) => [Buffer.from(key), value]));
  const [expected, ...others] = (await contents()).map(digest);
  expect(expected.length).toBeGreaterThan(MIB);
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
  await Promise.all(names.map((name) => append(binary(host, name), 0, 1024)));
  const { shards } = await untilStats(host, ({ shards }) =>
    names.every((name) => shards[name].levels[0].files < 4),
  );
  for (const name of names) {
    expect(shards[name].compactedBytes, name).toBe(0);
    expect(tableBytes(shards[name])).toBeGreaterThan(MIB);
    expect(await binary(host, name).get(keyOf(5))).toEqual(noise(KIB, 5));
  }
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
    expect(keys.length).toBeGreaterThan(180);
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
