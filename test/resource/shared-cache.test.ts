import { expect, test } from 'vitest';
import { growSegments } from '../../dist/resource/arena/segments.js';
import { createCacheMemory } from '../../dist/resource/block-cache/cache-memory.js';
import { CacheShares } from '../../dist/resource/block-cache/cache-shares.js';
import { Doorkeeper } from '../../dist/resource/block-cache/doorkeeper.js';
import { SharedCache } from '../../dist/resource/block-cache/shared-cache.js';
import { hashOf } from '../../dist/resource/block-cache/stripe.js';
import { Field, HOST } from '../../dist/resource/ledger.js';
import { offsetOf, segmentOf } from '../../dist/src/bytes/address.js';
import { Slice } from '../../dist/src/bytes/region.js';
import { ledgerOf } from '../support/ledgers.js';
import { SeededRandom } from '../support/seeded-random.js';

const MIB = 2 ** 20;

function cachesOf(capacity, policy = 'lru') {
  const ledger = ledgerOf(
    { cacheLimit: capacity, chargesMemtables: 1, writeBufferLimit: capacity / 2 },
    {},
    {},
  );
  const memory = createCacheMemory(capacity);
  const segments = growSegments([], capacity);
  const [cache, other] = [1, 2].map((thread) => new SharedCache(memory, ledger, thread));
  for (const { blocks } of [cache, other]) blocks.attach(segments);
  cache.arena.useAllSegments();
  cache.setPolicy(policy);
  return { ledger, cache, other };
}

/** Reads a block through the cache, checks its bytes, and returns whether it was a hit. */
function read(cache, owner, number, length = 4000, isMetadata = false) {
  const [found, bytes] = [new Slice(), Buffer.alloc(length, `${owner}/${number}`)];
  const hit = cache.pin(owner, 2 ** 32 * owner, number, found, true);
  const pin = hit || cache.insert(owner, 2 ** 32 * owner, number, Slice.over(bytes), found, isMetadata);
  if (pin !== 0) {
    if (!bytes.equals(found.copy())) throw new Error(`block ${number} has changed`);
    cache.unpin(pin);
  }
  return hit !== 0;
}

function freeChunk(cache, owner, chunk) {
  cache.arena.retire(owner, cache.chunkBytes(chunk));
  cache.arena.free(chunk);
}

test.each(['lru', 'clock'])(
  'blocks and chunks of all sizes never overlap or pass the limits (%s)',
  (policy) => {
    const { ledger, cache } = cachesOf(2 * MIB, policy);
    const random = new SeededRandom(1);
    const bytesOf = (chunk) =>
      cache.blocks.segments[segmentOf(chunk)].bytes.subarray(
        offsetOf(chunk),
        offsetOf(chunk) + cache.chunkBytes(chunk),
      );
    const chunks = [];
    const release = (index) => {
      const [chunk] = chunks.splice(index, 1);
      expect(bytesOf(chunk).equals(Buffer.alloc(cache.chunkBytes(chunk), chunk & 0xff))).toBe(true);
      freeChunk(cache, 2, chunk);
    };
    let hits = 0;
    for (let step = 0; step < 30_000; step++) {
      const number = random.between(0, random.pick([50, 2000]));
      hits += read(cache, 1, number, number % 50 === 0 ? 20 * number : 1 + ((number * 37) % 5000));
      if (step % 10 !== 0) continue;
      const least = random.pick([16, 200, 70_000]);
      const chunk = cache.allocateChunk(2, least, Math.max(least, random.between(448, 32_000)));
      if (chunk !== 0) {
        expect(bytesOf(chunk).fill(chunk & 0xff).length).toBeGreaterThanOrEqual(least);
        chunks.push(chunk);
      } else
        for (let count = chunks.length >> 1; count > 0; count--)
          release(random.between(0, chunks.length - 1));
    }
    expect(hits).toBeGreaterThan(10_000);
    expect(ledger.get(HOST, Field.peakCacheBytes)).toBeLessThanOrEqual(2 * MIB);
    expect(ledger.get(HOST, Field.peakMemtableBytes)).toBeLessThanOrEqual(MIB);

    while (chunks.length > 0) release(0);
    for (let number = 0; number <= 2000; number++) cache.erase(2 ** 32, number);
    expect([cache.arena.cacheUse(HOST), ledger.get(HOST, Field.activeBytes), cache.pinnedBytes]).toEqual([
      0, 0, 0,
    ]);
    expect(cache.arena.holeSize, 'all free space has joined up again').toBe(2 * MIB - 64);
  },
);

test('a segment can be filled to its last header', () => {
  const { cache } = cachesOf(32 * MIB);
  for (const spare of [0, 64, 128]) {
    const chunk = cache.arena.allocate(2, 1, 16 * MIB - 64 - spare, 64);
    const small = cache.arena.allocate(2, 1, 128, 128);
    for (const block of [small, chunk]) cache.arena.free(block);
    expect(cache.arena.holeSize).toBe(16 * MIB - 64);
  }
});

test('a cache full of pinned blocks declines an insert, and evicts none of them', () => {
  const { ledger, cache } = cachesOf(MIB);
  const pins = [];
  const insert = (number) => cache.insert(1, 7, number, Slice.over(Buffer.alloc(4000)), new Slice(), false);
  for (let pin = insert(0); pin !== 0; pin = insert(pins.length)) pins.push(pin);
  expect(pins).toHaveLength(255);
  expect(ledger.get(HOST, Field.peakCacheBytes)).toBeLessThanOrEqual(MIB);
  cache.unpin(pins[100]);
  expect(insert(999)).toBe(pins[100]);
});

test.each(['lru', 'clock'])(
  'a scan evicts neither reused blocks nor metadata, and a new working set gets in (%s)',
  (policy) => {
    const { cache } = cachesOf(4 * MIB, policy);
    const hitsIn = (first, count, isMetadata) =>
      Array.from({ length: count }, (_, index) => read(cache, 1, first + index, 4000, isMetadata)).filter(
        Boolean,
      ).length;
    hitsIn(0, 500);
    hitsIn(0, 500);
    hitsIn(500, 100, true);
    hitsIn(10_000, 10_000);
    expect(hitsIn(0, 600)).toBeGreaterThan(590);
    for (let round = 0; round < 30; round++)
      for (let part = 0; part < 7; part++) hitsIn(1000 + 100 * part, 100) + hitsIn(1000 + 100 * part, 100);
    expect(hitsIn(1000, 700)).toBeGreaterThan(650);
  },
);

test('the policies differ: Clock spares a block that was used often, and LRU the one used last', () => {
  const survivors = ['lru', 'clock'].map((policy) => {
    const { cache } = cachesOf(MIB, policy);
    for (let use = 0; use < 4; use++) for (let number = 0; number < 40; number++) read(cache, 1, number);
    for (let number = 100; number < 400; number++) for (let use = 0; use < 2; use++) read(cache, 1, number);
    return Array.from({ length: 40 }, (_, number) =>
      cache.pin(1, 2 ** 32, number, new Slice(), false),
    ).filter(Boolean).length;
  });
  expect(survivors).toEqual([0, 40]);
});

test('a repair frees what a dead thread held, even under its lock, and keeps the rest', () => {
  const { ledger, cache, other } = cachesOf(2 * MIB);
  for (let number = 0; number < 100; number++) {
    read(cache, 1, number);
    read(other, 2, number);
    other.allocateChunk(2, 100, 1000);
  }
  const kept = cache.allocateChunk(1, 100, 1000);
  const before = ledger.get(1, Field.cacheBytes);
  other.arena.lock.acquire();
  ledger.add(HOST, Field.cacheBytes, 12_345);

  cache.orphanLocks(2);
  cache.repair(2, [HOST, 1, 2]);
  expect(cache.arena.cacheUse(HOST)).toBe(before + cache.chunkBytes(kept));
  expect(ledger.get(HOST, Field.activeBytes)).toBe(cache.chunkBytes(kept));
  expect(
    Array.from({ length: 100 }, (_, number) => [read(cache, 1, number), read(cache, 2, number)]),
  ).toEqual(Array(100).fill([true, false]));
});

test('readers share the cache by weight, and an idle one lends out its share', () => {
  const ledger = ledgerOf({ cacheLimit: 1000 }, { weight: 3, cacheHits: 1 }, { cacheMisses: 1 }, {});
  const shares = new CacheShares(ledger);
  const sharesAt = (nowMs) => [
    shares.update([1, 2, 3], nowMs),
    ...[1, 2, 3].map((row) => ledger.get(row, Field.cacheShare)),
  ];
  expect(sharesAt(0)).toEqual([true, 750, 250, 0]);
  for (const row of [2, 3]) ledger.add(row, Field.cacheHits, 1);
  expect(sharesAt(3000)).toEqual([true, 0, 500, 500]);
  expect(sharesAt(6000)).toEqual([false, 0, 0, 0]);
});

test('the doorkeeper lets in a part of a loop that is longer than it remembers, and another part each time', () => {
  const doorkeeper = new Doorkeeper();
  const hashes = Array.from({ length: 2 ** 15 }, (_, number) => hashOf(1, number));
  const [first, second] = [1, 2].map(() => new Set(hashes.filter((hash) => doorkeeper.admits(hash, MIB))));
  expect(first.size).toBeGreaterThan(hashes.length / 64);
  expect(first.size).toBeLessThan(hashes.length / 16);
  expect([...second].filter((hash) => !first.has(hash)).length).toBeGreaterThan(hashes.length / 64);
});
