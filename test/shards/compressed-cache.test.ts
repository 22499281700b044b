import { expect, test } from 'vitest';
import {
  binary,
  declared,
  KIB,
  keyOf,
  MIB,
  noise,
  outcomeOf,
  testHost,
  untilQuiet,
  watching,
} from '../support/hosts.js';
import { ThreadFaults } from '../support/thread-faults.js';

/** Two of these fill a block, and it compresses to a quarter. */
const VALUE_BYTES = 2000;
const BLOCKS_PER_MIB = 256;
const NOISE = noise(64 * KIB, 1);

const cacheOf = (compressedCapacity) => ({ blockCache: { capacity: MIB, compressedCapacity } });
const tierOf = ({ resources }) => resources.blockCache.compressed;
const storedAt = (index) => Buffer.alloc(VALUE_BYTES, NOISE.subarray(500 * (index % 127)).subarray(0, 500));

/** Makes a shard of so many MiB before compression. Resolves with a function that reads and checks each block. */
async function load(host, name, mebibytes) {
  const shard = binary(host, name);
  const blocks = mebibytes * BLOCKS_PER_MIB;
  const indexes = Array.from({ length: 2 * blocks }, (_, index) => index);
  await shard.batch(indexes.map((index) => ({ type: 'put', key: keyOf(index), value: storedAt(index) })));
  await shard.flush();
  await untilQuiet(host);
  const firsts = indexes.filter((index) => index % 2 === 0);
  return async () => {
    const values = await Promise.all(firsts.map((index) => shard.get(keyOf(index))));
    expect(firsts.filter((index, at) => !storedAt(index).equals(values[at]))).toEqual([]);
  };
}

async function blockReadsOf(host, name, work) {
  const before = (await host.stats()).shards[name].blockReads;
  await work();
  return (await host.stats()).shards[name].blockReads - before;
}

test('blockReads counts the data blocks that reads fetch, and not those of jobs or hits', async () => {
  const host = await testHost({ shards: { a: {} } });
  const readAll = await load(host, 'a', 1);
  await load(host, 'a', 1);
  await host.shard('a').compact();
  expect((await host.stats()).shards.a.blockReads).toBe(0);
  expect(await blockReadsOf(host, 'a', readAll)).toBe(BLOCKS_PER_MIB);
  expect(await blockReadsOf(host, 'a', readAll)).toBe(0);
  expect(tierOf(await host.stats())).toEqual({ capacity: 0, used: 0, hits: 0, misses: 0 });
});

test('the tier spares the reads of compressed blocks, for the shards of every worker', async () => {
  const shards = { a: {}, b: {}, raw: { compression: 'none' } };
  const host = await testHost({ workers: 2, resources: cacheOf('2MiB'), shards });
  const again = {};
  for (const name of Object.keys(shards)) {
    const readAll = await load(host, name, 2);
    expect(await blockReadsOf(host, name, readAll)).toBe(2 * BLOCKS_PER_MIB);
    again[name] = await blockReadsOf(host, name, readAll);
  }
  expect([again.a, again.b]).toEqual([0, 0]);
  expect(again.raw).toBeGreaterThan(BLOCKS_PER_MIB);

  const stats = await host.stats();
  const { a, b, raw } = stats.shards;
  expect(a.compressedCacheBytes).toBeGreaterThan(MIB / 2);
  expect(a.compressedCacheHits).toBeGreaterThan(BLOCKS_PER_MIB);
  expect(raw.compressedCacheBytes).toBe(0);
  expect(tierOf(stats)).toEqual({
    capacity: 2 * MIB,
    used: a.compressedCacheBytes + b.compressedCacheBytes,
    hits: a.compressedCacheHits + b.compressedCacheHits,
    misses: a.blockReads + b.blockReads + raw.blockReads,
  });
});

test('a full tier fails no read, keeps to its capacity, and leaves a quiet shard its share', async () => {
  const host = await testHost({ workers: 2, resources: cacheOf(MIB), shards: declared(['quiet', 'busy']) });
  const readQuiet = await load(host, 'quiet', 1);
  await readQuiet();
  const readBusy = await load(host, 'busy', 6);
  const held = (await host.stats()).shards.quiet.compressedCacheBytes;
  expect(held).toBeGreaterThan(MIB / 4);
  const flood = async () => {
    for (let round = 0; round < 3; round++)
      await Promise.all([readBusy(), readBusy(), host.shard('busy').keys().all()]);
  };
  await watching(host, flood(), (stats) => expect(tierOf(stats).used).toBeLessThanOrEqual(MIB));
  const { quiet, busy } = (await host.stats()).shards;
  expect(quiet.compressedCacheBytes).toBe(held);
  expect(busy.compressedCacheBytes, 'it borrows what the other does not use').toBeGreaterThan(MIB / 2);
  expect(await blockReadsOf(host, 'quiet', readQuiet)).toBe(0);
});

test("a shard's or a group's cache limit caps the same fraction of the tier", async () => {
  const host = await testHost({
    resources: cacheOf('2MiB'),
    groups: { g: { resources: { blockCache: { capacity: '256KiB' } } } },
    shards: { limited: { limits: { cache: '128KiB' } }, member: { group: 'g' } },
  });
  for (const name of ['limited', 'member']) await (await load(host, name, 3))();
  const { shards, groups } = await host.stats();
  expect(tierOf(groups.g)).toMatchObject({ capacity: 512 * KIB, used: shards.member.compressedCacheBytes });
  for (const [name, limit] of Object.entries({ limited: 256 * KIB, member: 512 * KIB })) {
    expect(shards[name].compressedCacheBytes).toBeLessThanOrEqual(limit);
    expect(shards[name].compressedCacheBytes).toBeGreaterThan(0.9 * limit);
  }

  await host.tune({ shards: { limited: { limits: { cache: '64KiB' } }, member: { group: null } } });
  const after = await host.stats();
  expect(after.shards.limited.compressedCacheBytes).toBeLessThanOrEqual(128 * KIB);
  expect(tierOf(after.groups.g).used).toBe(0);
});

test('tune switches the tier on, raises it, lowers it and switches it off', async () => {
  const host = await testHost({ resources: cacheOf(0), shards: { a: {} } });
  await load(host, 'a', 4);
  // Gets would leave the same blocks in the first tier for good, and those never reach the second.
  const readAll = () => binary(host, 'a').keys().all();
  const usedAt = async (capacity) => {
    await host.tune({ resources: cacheOf(capacity) });
    expect(tierOf(await host.stats()).used).toBeLessThanOrEqual(capacity);
    await readAll();
    const { used } = tierOf(await host.stats());
    expect(used).toBeLessThanOrEqual(capacity);
    return used;
  };
  expect(await usedAt(512 * KIB)).toBeGreaterThan(450 * KIB);
  expect(await usedAt(2 * MIB)).toBeGreaterThan(MIB);
  expect(await blockReadsOf(host, 'a', readAll)).toBe(0);
  expect(await usedAt(256 * KIB)).toBeGreaterThan(200 * KIB);
  expect(await usedAt(0)).toBe(0);
  expect(await usedAt(2 * MIB)).toBeGreaterThan(MIB);
});

test('a compaction and a drop give their blocks back, and the counts stay', async () => {
  const host = await testHost({ resources: cacheOf('2MiB') });
  await host.createShard('a');
  await (await load(host, 'a', 1))();
  expect(tierOf(await host.stats()).used).toBeGreaterThan(0);
  const readAll = await load(host, 'a', 1);
  await host.shard('a').compact();
  expect(tierOf(await host.stats()).used).toBe(0);

  await readAll();
  const before = tierOf(await host.stats());
  expect(before.used).toBeGreaterThan(0);
  await host.dropShard('a');
  expect(tierOf(await host.stats())).toEqual({ ...before, used: 0 });
});

test("a dead worker's blocks are freed, the others' stay, and its successor uses the tier", async () => {
  const faults = new ThreadFaults({ die: { call: 'write', path: /\.log$/, role: 'worker', action: 'exit' } });
  const host = await testHost(
    { workers: 2, resources: cacheOf('2MiB'), shards: declared(['doomed', 'other']) },
    faults,
  );
  const [readDoomed, readOther] = [await load(host, 'doomed', 2), await load(host, 'other', 2)];
  await Promise.all([readDoomed(), readOther()]);
  const held = (await host.stats()).shards.other.compressedCacheBytes;
  faults.on('die', 1);
  expect(await outcomeOf(host.shard('doomed').put('k', 'v'))).toBe('WORKER_LOST');
  const stats = await host.stats();
  expect([stats.shards.doomed.compressedCacheBytes, tierOf(stats).used]).toEqual([0, held]);
  await readDoomed();
  expect(await blockReadsOf(host, 'other', readOther)).toBe(0);
  expect(await blockReadsOf(host, 'doomed', readDoomed)).toBe(0);
});
