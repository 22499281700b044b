import { expect, test } from 'vitest';
import { PUT, RANGE_DELETE } from '../../../dist/src/entry.js';
import { MAX_BACKLOG_NODES, NODES_PER_SLICE } from '../../../dist/src/memtable/backlog.js';
import { hashForMemtable } from '../../../dist/src/memtable/key-index.js';
import { footprintOf, Memtable } from '../../../dist/src/memtable/memtable.js';
import { MemtableCursor, tombstonesOfImage } from '../../../dist/src/memtable/memtable-cursor.js';
import { KINDS, sliceOf, stage, textOf } from './entries.js';
import { TestChunks } from './test-chunks.js';

const HASHED = ['hashSkipList', 'hashLinkList'];
const digits = (number) => String(number).padStart(8, '0');
const ascending = (count) => Array.from({ length: count }, (_, index) => digits(index));
const scattered = (count) => Array.from({ length: count }, (_, index) => digits((index * 7919) % count));

function memtableOf(kind, prefixLength = 0, source = new TestChunks()) {
  return new Memtable(source, { memtable: kind, prefixLength, timestamps: false });
}

function put(memtable, keys, value = 'v') {
  for (const key of keys) {
    stage(memtable, { type: PUT, key, value, sequence: memtable.entries + 1 });
    memtable.publish();
  }
  return memtable;
}

function keysOf(cursor) {
  const keys = [];
  for (cursor.seek(sliceOf('')); cursor.valid; cursor.next()) keys.push(textOf(cursor.key));
  return keys;
}

const has = (memtable, key) =>
  new MemtableCursor().find(memtable, sliceOf(key), hashForMemtable(sliceOf(key)));

/** Counts how often memory is looked up, as a measure of work that no clock disturbs. */
function countingMemtable(kind, prefixLength = 0) {
  const source = new TestChunks(2 * 1024 * 1024);
  let visits = 0;
  source.segments = new Proxy(source.segments, {
    get(segments, name) {
      visits++;
      return segments[name];
    },
  });
  const visitsOf = (work) => {
    const before = visits;
    work();
    return visits - before;
  };
  return { memtable: memtableOf(kind, prefixLength, source), visitsOf };
}

/** In a memtable that has been scanned, unless that is turned off. */
function visitsPerPut(kind, prefixLength, keys, isScanned = true) {
  const { memtable, visitsOf } = countingMemtable(kind, prefixLength);
  if (isScanned) memtable.ordered();
  return visitsOf(() => put(memtable, keys)) / keys.length;
}

test.each(KINDS)('a %s memtable starts empty, and holds one key in under 1.5 KiB', (kind) => {
  const memtable = memtableOf(kind);
  expect([memtable.bytes, has(memtable, 'a'), keysOf(new MemtableCursor().open(memtable))]).toEqual([
    0,
    false,
    [],
  ]);
  expect(put(memtable, ['a']).bytes).toBeLessThan(1536);
  expect(memtable.tombstones).toBeUndefined();
});

test.each(KINDS)('a %s memtable with only a range deletion has nothing to walk', (kind) => {
  const memtable = memtableOf(kind, 1);
  stage(memtable, { type: RANGE_DELETE, key: '', value: 'z', sequence: 4 });
  expect(memtable.tombstones).toBeUndefined();
  memtable.publish();
  memtable.seal();
  const cursors = [
    new MemtableCursor().open(memtable),
    new MemtableCursor().open(memtable, sliceOf('a')),
    MemtableCursor.overImage(memtable.image()),
  ];
  for (const cursor of cursors) {
    cursor.seekBefore(undefined);
    expect([cursor.valid, keysOf(cursor)]).toEqual([false, []]);
  }
  expect([memtable.entries, tombstonesOfImage(memtable.image()).map(({ end }) => textOf(end))]).toEqual([
    1,
    ['z'],
  ]);
});

test.each(KINDS)('a %s memtable is as it was after running out of memory at any point of a batch', (kind) => {
  const batch = ascending(70).map((key) => ({ type: PUT, key, value: '', sequence: 9 }));
  for (const earlier of [[], [digits(3)]]) {
    for (let room = 0, fits = false; !fits; room += 112) {
      const memtable = put(memtableOf(kind, 8), earlier);
      const bytes = memtable.bytes;
      memtable.source.limit = bytes + room;
      memtable.setMark();
      fits = batch.every((entry) => stage(memtable, entry));
      memtable.undo();
      expect(memtable.bytes).toBe(bytes);
      memtable.source.limit = Infinity;
      put(memtable, scattered(70));
      expect(ascending(70).every((key) => has(memtable, key))).toBe(true);
      expect(keysOf(new MemtableCursor().open(memtable))).toEqual([...earlier, ...ascending(70)].sort());
    }
  }
});

test.each(KINDS)('the footprint of a batch is within a factor of 1.6 in a %s memtable', (kind) => {
  for (const value of ['', 'v'.repeat(100), 'v'.repeat(5000)]) {
    for (const prefixLength of [0, 7]) {
      const estimate = footprintOf(500 * (3 + 8 + value.length), 500, kind);
      const ratio = put(memtableOf(kind, prefixLength), scattered(500), value).bytes / estimate;
      expect(Math.max(ratio, 1 / ratio)).toBeLessThan(1.6);
    }
  }
});

/** What keeping the order adds to a put. */
const orderingVisits = (kind, keys) => visitsPerPut(kind, 0, keys) - visitsPerPut(kind, 0, keys, false);

test('the insert hint spares ascending keys the search', () => {
  expect(orderingVisits('skipList', ascending(4000))).toBeLessThan(
    orderingVisits('skipList', scattered(4000)) / 1.5,
  );
});

test('a skip list takes keys without a search until it is scanned, and a vector also after that', () => {
  expect(orderingVisits('skipList', scattered(4000))).toBeGreaterThan(20);
  expect(orderingVisits('vector', scattered(4000))).toBe(0);
});

test.each(KINDS)('a get in a %s memtable needs no order, even for an old version', (kind) => {
  const memtable = put(memtableOf(kind), [...scattered(3000), ...scattered(3000)]);
  const cursor = new MemtableCursor();
  for (const [index, key] of scattered(3000).entries()) {
    const sequences = [];
    expect(cursor.find(memtable, sliceOf(key), hashForMemtable(sliceOf(key)))).toBe(true);
    for (; cursor.valid; cursor.next()) sequences.push(cursor.sequence);
    expect([sequences, has(memtable, `${key}?`)]).toEqual([[index + 3001, index + 1], false]);
  }
  expect(memtable.isScanned).toBe(false);
});

/** Keys of eight bytes. The second word undoes what the first has done to the hash. */
function collidingKeys(count) {
  return Array.from({ length: count }, (_, first) => {
    const mixed = Math.imul(8 ^ first, 0x9e3779b1);
    return Buffer.from(Int32Array.of(first, mixed ^ (mixed >>> 15)).buffer).toString('latin1');
  });
}

test.each([5, 500])('%i keys with one hash keep their own versions, in little memory', (count) => {
  const [absent, ...keys] = collidingKeys(count + 1);
  expect(new Set([absent, ...keys].map((key) => hashForMemtable(sliceOf(key)))).size).toBe(1);
  const memtable = put(memtableOf('skipList'), [...keys, ...keys]);
  const cursor = new MemtableCursor();
  for (const [index, key] of keys.entries()) {
    const sequences = [];
    cursor.find(memtable, sliceOf(key), hashForMemtable(sliceOf(key)));
    for (; cursor.valid && textOf(cursor.key) === key; cursor.next()) sequences.push(cursor.sequence);
    expect(sequences).toEqual([count + index + 1, index + 1]);
  }
  expect([has(memtable, absent), memtable.index.isLossy]).toEqual([false, count > 60]);
  expect(memtable.bytes).toBeLessThan(count > 60 ? 300 * count : 4096);
});

test.each(KINDS)('a %s memtable catches up in slices, with writes between them', (kind) => {
  const keys = scattered(5 * NODES_PER_SLICE);
  const memtable = put(memtableOf(kind), keys.splice(0, 4 * NODES_PER_SLICE));
  let slices = 1;
  for (; !memtable.orderSome(); slices++) put(memtable, keys.splice(0, 100));
  expect(slices).toBe(kind === 'skipList' ? 4 : 5);
  expect(keysOf(new MemtableCursor().open(put(memtable, keys)))).toEqual(ascending(5 * NODES_PER_SLICE));
});

test.each(HASHED)('one crowded bucket of a %s memtable does not make writes quadratic', (kind) => {
  expect(visitsPerPut(kind, 1, scattered(4000))).toBeLessThan(1.5 * visitsPerPut(kind, 1, scattered(400)));
});

test('a hashLinkList takes less memory than a hashSkipList for small buckets', () => {
  const [skipLists, linkLists] = HASHED.map((kind) => {
    const keys = ascending(1000).flatMap((prefix) => [`${prefix}a`, `${prefix}b`]);
    return put(memtableOf(kind, 8), keys).bytes;
  });
  expect(linkLists).toBeLessThan(0.75 * skipLists);
});

test.each(HASHED)('a scan of a prefix looks in one bucket of a %s memtable', (kind) => {
  const memtable = put(memtableOf(kind, 7), scattered(100));
  const keysFor = (prefix) => keysOf(new MemtableCursor().open(memtable, sliceOf(prefix)));
  expect(keysFor('0000004')).toEqual(ascending(50).slice(40));
  expect(keysFor('000000')).toEqual(ascending(100));
});

test.each(KINDS)('a %s memtable sorts each entry once, however writes and reads alternate', (kind) => {
  const { memtable, visitsOf } = countingMemtable(kind);
  const keys = scattered(4000);
  put(memtable, keys.slice(100));
  new MemtableCursor().open(memtable);
  const visits = visitsOf(() => {
    for (const key of keys.slice(0, 100)) {
      expect(has(put(memtable, [key]), key)).toBe(true);
      new MemtableCursor().open(memtable).seek(sliceOf(key));
    }
  });
  expect(visits / 100).toBeLessThan(keys.length / 20);
});

test.each(KINDS)('a flush of a %s memtable sorts for itself, and writes nothing to its memory', (kind) => {
  const memtable = put(memtableOf(kind), scattered(1000));
  const contents = () => Buffer.concat(memtable.source.segments.map(({ bytes }) => bytes));
  const before = contents();
  memtable.seal();
  expect(keysOf(MemtableCursor.overImage(memtable.image()))).toEqual(ascending(1000));
  expect(contents().equals(before)).toBe(true);
});

test('a long key of zeros does not slow the sort of the keys that it starts with', () => {
  const { memtable, visitsOf } = countingMemtable('vector');
  const keys = [...Array(500).fill('a'), 'a'.padEnd(4000, '\0')];
  put(memtable, keys.toReversed());
  expect(visitsOf(() => new MemtableCursor().open(memtable)) / keys.length).toBeLessThan(50);
  expect(keysOf(new MemtableCursor().open(memtable))).toEqual(keys);
});

test('entries past the longest backlog are in order with those before it', () => {
  const count = MAX_BACKLOG_NODES + 1000;
  const memtable = memtableOf('vector');
  const [key, value] = [sliceOf('....'), sliceOf('')];
  for (let index = 0; index < count; index++) {
    key.region.view.setUint32(0, (index * 7919) % count);
    memtable.stage(PUT, key, value, index);
  }
  memtable.publish();
  memtable.seal();
  for (const cursor of [MemtableCursor.overImage(memtable.image()), new MemtableCursor().open(memtable)]) {
    let inOrder = 0;
    for (cursor.seek(value); cursor.valid; cursor.next())
      if (cursor.key.region.view.getUint32(cursor.key.start) === inOrder) inOrder++;
    expect(inOrder).toBe(count);
  }
});
