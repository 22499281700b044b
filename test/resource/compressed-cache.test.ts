import { expect, test } from 'vitest';
import { createCacheMemory } from '../../dist/resource/block-cache/cache-memory.js';
import { CacheShares } from '../../dist/resource/block-cache/cache-shares.js';
import { COMPRESSED_TIER } from '../../dist/resource/block-cache/cache-tier.js';
import { CompressedCache, growCompressed } from '../../dist/resource/block-cache/compressed-cache.js';
import { SharedCache } from '../../dist/resource/block-cache/shared-cache.js';
import { Field, HOST } from '../../dist/resource/ledger.js';
import { Slice } from '../../dist/src/bytes/region.js';
import { ledgerOf } from '../support/ledgers.js';

const MIB = 2 ** 20;

function tierOf(capacity, policy = 'lru', weights = [1, 1]) {
  const ledger = ledgerOf(
    { cacheLimit: MIB, compressedLimit: capacity },
    ...weights.map((weight) => ({ weight })),
  );
  const parts = growCompressed({ memory: createCacheMemory(capacity), segments: [] }, capacity);
  const [cache, other] = [1, 2].map((thread) => new CompressedCache(ledger, thread));
  for (const handle of [cache, other]) handle.attach(parts);
  cache.configure(capacity, policy);
  const shares = new CacheShares(ledger, COMPRESSED_TIER);
  const bytesOf = (row) => ledger.get(row, Field.compressedBytes);
  return { ledger, parts, cache, other, bytesOf, share: (nowMs = 0) => shares.update([1, 2], nowMs) };
}

/** Reads blocks of many sizes through the tier, checks their bytes, and returns the count of hits. */
function read(cache, owner, first, count, lengthOf = (number) => 500 + ((number * 769) % 3000)) {
  let hits = 0;
  for (let number = first; number < first + count; number++) {
    const stored = Buffer.alloc(lengthOf(number), `${owner}/${number}`);
    const found = Buffer.alloc(stored.length);
    if (!cache.find(owner, owner, number, Slice.over(found)))
      cache.keep(owner, owner, number, Slice.over(stored));
    else if (found.equals(stored)) hits++;
    else throw new Error(`block ${number} has changed`);
  }
  return hits;
}

test('the segments and the hash tables together fit the capacity, however it is raised', () => {
  const { parts, cache } = tierOf(MIB);
  read(cache, 1, 0, 20_000, () => 20);
  const control = new Int32Array(parts.memory.cacheControl);
  const touchedPages = new Set();
  for (let word = 0; word < control.length; word++) if (control[word] !== 0) touchedPages.add(word >> 10);
  const bytesOf = ({ segments }) => segments.reduce((sum, { bytes }) => sum + bytes, 0);
  // Each stripe's table straddles one page more than it fills.
  expect(bytesOf(parts) + 4096 * (touchedPages.size - parts.memory.stripes)).toBeLessThanOrEqual(MIB);

  let grown = parts;
  for (const capacity of [MIB + 1, 2 * MIB, 3 * MIB + 77, 40 * MIB]) {
    grown = growCompressed(grown, capacity);
    expect(bytesOf(grown)).toBeLessThan(capacity);
    expect(bytesOf(grown)).toBeGreaterThan(0.95 * capacity);
  }
});

test.each(['lru', 'clock'])(
  'a newcomer takes the first reader down to its share and no further (%s)',
  (policy) => {
    const { cache, other, bytesOf, share } = tierOf(4 * MIB, policy, [1, 3]);
    read(cache, 1, 0, 1);
    share();
    for (let round = 0; round < 2; round++) read(cache, 1, 0, 1900);
    const alone = bytesOf(1);
    expect(alone).toBeGreaterThan(3.5 * MIB);
    read(other, 2, 0, 2000);
    expect(bytesOf(1), 'it has no share yet').toBe(alone);

    share();
    for (let first = 0; first < 12_000; first += 200)
      for (let use = 0; use < 2; use++) read(other, 2, first, 200);
    expect(bytesOf(1)).toBeGreaterThan(0.9 * MIB);
    expect(bytesOf(2)).toBeGreaterThan(2.5 * MIB);
    expect(bytesOf(HOST)).toBeLessThanOrEqual(4 * MIB);

    share(60_000);
    for (let first = 20_000; first < 30_000; first += 200)
      for (let use = 0; use < 2; use++) read(other, 2, first, 200);
    expect(bytesOf(1), 'an idle shard lends out its share').toBeLessThan(0.1 * MIB);
  },
);

test('shards that all want more than their shares go on taking in blocks', () => {
  const { cache, bytesOf, share } = tierOf(2 * MIB);
  for (let first = 0; first < 3000; first += 20) {
    for (const owner of [1, 2]) read(cache, owner, first, 20);
    share();
  }
  for (const owner of [1, 2]) {
    expect(bytesOf(owner)).toBeGreaterThan(0.85 * MIB);
    expect(read(cache, owner, 2980, 20)).toBeGreaterThan(17);
  }
});

test('within a group at its limit, a busy shard leaves a quiet one its part', () => {
  const { ledger, cache, bytesOf, share } = tierOf(4 * MIB);
  ledger.open(3, HOST);
  ledger.set(3, Field.cacheLimit, MIB / 4);
  for (const shard of [1, 2]) ledger.reparent(shard, 3);
  read(cache, 1, 0, 200);
  share();
  read(cache, 2, 0, 3000);
  expect(bytesOf(3)).toBeLessThanOrEqual(MIB);
  expect(bytesOf(2)).toBeGreaterThan(MIB / 2);
  expect(read(cache, 1, 0, 200)).toBe(200);
});

test('a scan does not evict the blocks that its own shard has used twice', () => {
  const { cache, share } = tierOf(2 * MIB);
  for (let use = 0; use < 2; use++) read(cache, 1, 0, 400);
  share();
  read(cache, 1, 1000, 5000);
  expect(read(cache, 1, 0, 400)).toBeGreaterThan(380);
});

test('a lower capacity is reached even if every block is in use and within its share', () => {
  const { ledger, cache, bytesOf, share } = tierOf(MIB);
  for (let use = 0; use < 2; use++) read(cache, 1, 0, 7000, () => 20);
  share();
  ledger.set(HOST, Field.compressedLimit, 0);
  cache.trim(HOST);
  expect(bytesOf(HOST)).toBe(0);
});

test('a block that is asked for with another size is a miss, and is forgotten', () => {
  const { cache, bytesOf } = tierOf(MIB);
  cache.keep(1, 1, 0, Slice.over(Buffer.alloc(100)));
  expect(cache.find(1, 1, 0, Slice.over(Buffer.alloc(99)))).toBe(false);
  expect(bytesOf(1)).toBe(0);
});

test("a repair mends the tier under a dead thread's lock, and leaves the memtables' accounts alone", () => {
  const { ledger, parts, cache, other, bytesOf } = tierOf(2 * MIB);
  read(cache, 1, 0, 100);
  read(other, 2, 0, 100);
  const kept = bytesOf(1);
  ledger.charge(1, Field.memtableBytes, 500);
  const dying = new SharedCache(parts.memory, ledger, 2, COMPRESSED_TIER);
  dying.arena.lock.acquire();
  ledger.add(HOST, Field.compressedBytes, 12_345);

  dying.orphanLocks(2);
  cache.repair(2, [HOST, 1, 2]);
  expect([bytesOf(HOST), bytesOf(2), ledger.get(HOST, Field.memtableBytes)]).toEqual([kept, 0, 500]);
  expect([read(cache, 1, 0, 100), read(cache, 2, 0, 100), read(cache, 2, 0, 100)]).toEqual([100, 0, 100]);
});
