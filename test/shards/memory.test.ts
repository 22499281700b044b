import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import {
  binary,
  budget,
  declared,
  fill,
  KIB,
  keyOf,
  MIB,
  namesOf,
  newFolder,
  noise,
  outcomeOf,
  testHost,
  until,
  untilQuiet,
  untilStats,
  watching,
} from '../support/hosts.js';
import { ThreadFaults } from '../support/thread-faults.js';

test('idle shards are flushed for a writer, and a batch larger than the budget is admitted alone', async () => {
  const names = namesOf(8);
  const host = await testHost({ resources: budget(4 * MIB), workers: 2, shards: declared(names) });
  for (const name of names) await fill(binary(host, name), MIB);
  await Promise.all(
    names.slice(0, 3).map((name) => fill(binary(host, name), 6 * MIB, { first: 5000, batchSize: 6 * KIB })),
  );

  const { resources, shards } = await untilQuiet(host);
  expect(resources.writeBufferManager.peak).toBeLessThanOrEqual(4 * MIB);
  expect(resources.writeBufferManager.overflow).toBe(0);
  expect(names.filter((name) => shards[name].flushes > 0).length).toBeGreaterThanOrEqual(5);
  expect(await host.shard('s0').keys().all()).toHaveLength(7 * KIB);
});

test('only one oversized write lies outside the budget at a time', async () => {
  const faults = new ThreadFaults({ held: { call: 'sync', path: /\.sst$/, action: 'hold' } });
  const host = await testHost(
    { resources: budget(MIB), workers: 2, shards: declared(['a', 'b', 'c']) },
    faults,
  );
  faults.on('held');
  await binary(host, 'a').put('k', noise(2 * MIB, 1));
  const second = binary(host, 'b').put('k', noise(2 * MIB, 2));
  const { resources } = await untilStats(host, ({ shards }) => shards.b.stall?.reason === 'writeBuffer');
  expect(Math.floor(resources.writeBufferManager.overflow / MIB)).toBe(2);
  await host.shard('c').put('small', 'goes on');
  faults.off('held');
  await second;
});

test("quiet shards are flushed, so that a busy one's flushes stay large", async () => {
  const quiet = namesOf(7);
  const host = await testHost({ resources: budget(8 * MIB), shards: declared([...quiet, 'busy']) });
  for (const name of quiet) await fill(binary(host, name), MIB);
  await fill(binary(host, 'busy'), 32 * MIB);

  const { shards } = await untilQuiet(host);
  expect(quiet.map((name) => shards[name].flushes > 0)).toEqual(quiet.map(() => true));
  expect(shards.busy.flushedBytes / shards.busy.flushes).toBeGreaterThanOrEqual(MIB);
});

test.each([true, false])(
  'writers that outrun the flushes wait within the budget (charged: %s)',
  async (chargeToCache) => {
    const names = namesOf(16);
    const faults = new ThreadFaults({ slow: { call: 'sync', path: /\.sst$/, action: 15 } });
    const resources = {
      blockCache: { capacity: 5 * MIB },
      writeBufferManager: { limit: 4 * MIB, chargeToCache },
    };
    const host = await testHost({ resources, workers: 2, shards: declared(names) }, faults);
    faults.on('slow');
    const writeAndRead = async (name) => {
      await fill(binary(host, name), MIB);
      expect(await host.shard(name).keys().all()).toHaveLength(KIB);
    };
    await watching(
      host,
      Promise.all(names.map(writeAndRead)),
      ({ resources: { blockCache, writeBufferManager } }) => {
        expect(blockCache.memtableCharge).toBe(chargeToCache ? writeBufferManager.used : 0);
      },
    );

    const stats = await host.stats();
    expect(stats.resources.writeBufferManager.peak).toBeLessThanOrEqual(4 * MIB);
    expect(stats.resources.writeBufferManager.overflow).toBe(0);
    expect(stats.resources.blockCache.peak).toBeLessThanOrEqual(5 * MIB);
    expect(names.some((name) => stats.shards[name].stalledMs.writeBuffer > 0)).toBe(true);
  },
);

test('a shard that cannot flush fails its own writers, frees the budget and recovers', async () => {
  const faults = new ThreadFaults({ broken: { call: 'write', path: /\/s0-.*\.sst$/, action: 'EIO' } });
  const names = namesOf(4);
  const host = await testHost({ resources: budget(2 * MIB), shards: declared(names) }, faults);
  const sick = binary(host, 's0');
  await sick.put('early', 'kept');
  faults.on('broken');
  const outcomes = await Promise.all(names.map((name) => outcomeOf(fill(binary(host, name), 4 * MIB))));
  expect(outcomes).toEqual(['IO_ERROR', 'fulfilled', 'fulfilled', 'fulfilled']);

  const { shards } = await host.stats();
  expect(shards.s0).toMatchObject({
    error: { code: 'IO_ERROR' },
    memtableBytes: 0,
    pendingCalls: 0,
    stall: null,
  });
  expect(shards.s0.overflowBytes).toBeGreaterThan(0);
  expect(shards.s1.error).toBeNull();
  const keys = await sick.keys().all();
  faults.off('broken');
  await untilStats(host, ({ shards }) => shards.s0.error === null && shards.s0.overflowBytes === 0);
  await sick.put('late', 'taken');
  expect(await sick.keys().all()).toEqual([...keys, 'late']);
  expect(keys[0]).toBe('early');
});

test.each(['lru', 'clock'])(
  'indexes and filters of four times the cache are read within it (%s)',
  async (policy) => {
    const dir = newFolder();
    const shards = { a: { bloomBitsPerKey: 40, blockSize: 64, compaction: { targetFileSize: '8KiB' } } };
    const count = 200_000;
    let host = await testHost({ dir, shards });
    await host
      .shard('a')
      .batch(
        Array.from({ length: count }, (_, index) => ({ type: 'put', key: keyOf(index), value: `${index}` })),
      );
    await host.shard('a').compact();
    await host.close();

    host = await testHost({ dir, shards, resources: { blockCache: { capacity: MIB, policy } } });
    const indexes = Array.from({ length: 10_000 }, (_, index) => (index * 7919) % count);
    expect(await host.shard('a').getMany(indexes.map(keyOf))).toEqual(indexes.map(String));
    const stats = await host.stats();
    expect(stats.shards.a.levels[6].files).toBeGreaterThanOrEqual(400);
    expect(stats.resources.blockCache.peak).toBeLessThanOrEqual(MIB);
    expect(stats.resources.blockCache.used).toBeGreaterThan(0.8 * MIB);
  },
);

test('values larger than the cache go in and come out, and one over the limit is never logged', async () => {
  const config = { dir: newFolder(), resources: budget(4 * MIB, 8 * MIB), shards: { a: {} } };
  const values = [0, 1, 2].map((seed) => noise(16 * MIB, seed));
  let host = await testHost(config);
  for (const [index, value] of values.entries()) await binary(host, 'a').put(keyOf(index), value);
  await host.shard('a').flush();
  await host.close();

  host = await testHost(config);
  const shard = binary(host, 'a');
  for (const [index, value] of values.entries())
    expect(value.equals(await shard.get(keyOf(index)))).toBe(true);
  const iterator = shard.values();
  const first = await iterator.nextv(1000);
  expect(first, 'a step reads ahead by bytes, not by rows').toHaveLength(1);
  expect([...first, ...(await iterator.all())].map((value, index) => value.equals(values[index]))).toEqual([
    true,
    true,
    true,
  ]);

  const logBytes = () =>
    readdirSync(shard.path)
      .filter((name) => name.endsWith('.log'))
      .map((name) => statSync(join(shard.path, name)).size);
  const before = logBytes();
  const largest = Buffer.alloc(256 * MIB + 1);
  const put = (key) => ({ type: 'put', key, value: largest.subarray(1) });
  expect(await outcomeOf(shard.put('k', largest))).toBe('TOO_LARGE');
  expect(await outcomeOf(shard.batch([put('k'), put('')]))).toBe('TOO_LARGE');
  expect(await shard.has('k')).toBe(false);
  expect(logBytes()).toEqual(before);
  expect((await host.stats()).resources.blockCache.peak).toBeLessThanOrEqual(8 * MIB);
});

test('a large write is not starved by small ones', async () => {
  const names = namesOf(6);
  const host = await testHost({ resources: budget(2 * MIB), shards: declared([...names, 'large']) });
  let isDone = false;
  const floods = names.map(async (name) => {
    while (!isDone) await fill(binary(host, name), 64 * KIB);
  });
  await until(async () => (await host.stats()).shards.s0.flushes > 0);
  await binary(host, 'large').put('k', noise(850 * KIB, 0));
  isDone = true;
  await Promise.all(floods);
  expect((await binary(host, 'large').get('k')).equals(noise(850 * KIB, 0))).toBe(true);
});

test('a batch that needs far more memory than its bytes is still admitted', async () => {
  const shard = (await testHost({ resources: budget(4 * MIB), shards: { a: { priority: 'low' } } })).shard(
    'a',
  );
  await shard.batch(
    Array.from({ length: 112 }, (_, index) => ({ type: 'put', key: keyOf(index).padEnd(16_400), value: '' })),
  );
  expect(await shard.values().all()).toHaveLength(112);
});
