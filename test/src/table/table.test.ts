import { isDeepStrictEqual } from 'node:util';
import { describe, expect, test } from 'vitest';
import { Slice } from '../../../dist/src/bytes/region.js';
import { DELETE, MERGE, PUT } from '../../../dist/src/entry.js';
import { slotCount, slotHandle } from '../../../dist/src/table/index-page.js';
import { TableTools } from '../../../dist/src/table/table.js';
import { TableBuilder } from '../../../dist/src/table/table-builder.js';
import { blocksOf } from '../../fuzz/table-blocks.js';
import { noise } from '../../support/hosts.js';
import {
  build,
  cursorOver,
  entriesIn,
  entryAt,
  FORMAT,
  kernels,
  mayContain,
  open,
  records,
  slice,
  textOf,
  USE,
} from './sample-table.js';

const hex = (bytes) => Buffer.from(bytes).toString('hex');
const CORRUPTION = expect.objectContaining({
  code: 'CORRUPTION',
  message: expect.stringContaining('000001.sst'),
});
const tombstonesOf = (table) =>
  table
    .tombstones()
    .all.map(({ start, end, sequence, time }) => [textOf(start), textOf(end), sequence, time])
    .sort();

/** Both tiers, without limits. With `isFull`, the first takes no data blocks. */
function mapCache(isFull = false) {
  const [first, second] = [new Map(), new Map()];
  const pin = (_id, block, into) => {
    const bytes = first.get(block)?.bytes;
    return bytes === undefined ? 0 : Number(Boolean(into.set(bytes.region, 0, bytes.length)));
  };
  const cache = {
    first,
    second,
    lookups: 0,
    newFileId: () => 1,
    pin,
    insert(id, block, bytes, into, isMetadata) {
      if (isMetadata || !isFull) first.set(block, { bytes: Slice.over(bytes.copy()), isMetadata });
      return pin(id, block, into);
    },
    unpin() {},
    // Its pins are no addresses, so it confirms no read that goes by one.
    segments: [Slice.over(Buffer.alloc(8192)).region],
    metadataEpoch: () => 0,
    confirmReads: () => false,
    admits: () => true,
    erase(_id, block) {
      first.delete(block);
      second.delete(block);
    },
    findCompressed(_id, block, into) {
      cache.lookups++;
      if (second.has(block)) into.region.bytes.set(second.get(block), into.start);
      return second.has(block);
    },
    keepCompressed: (_id, block, stored) => Boolean(second.set(block, stored.copy())),
  };
  return cache;
}

/** Counts the bytes that are read from the table's file from now on. */
function watchReads(table) {
  const reads = { bytes: 0 };
  const readInto = table.file.readInto.bind(table.file);
  table.file.readInto = (into, offset) => {
    reads.bytes += into.length;
    return readInto(into, offset);
  };
  return reads;
}

describe.each([false, true])('with timestamps (partitioned: %s)', (partitioned) => {
  const keys = ['', 'a', 'a\0', 'apple', 'apricot', 'b\xff'];
  const entries = keys.flatMap((key) =>
    Array.from({ length: 400 }, (_, index) => {
      const type = [PUT, MERGE, DELETE][index % 3];
      return [key, index + 1, type, type === DELETE ? '' : 'value', 2n ** 60n - BigInt(index) * 255n];
    }),
  );
  const built = build({ timestamps: true, partitioned, blockSize: 128 }, entries);

  test('entries keep their times, and a seek lands on the first version of its key', () => {
    const table = open(built);
    for (const reverse of [false, true])
      expect(entriesIn([table], { reverse, hasTimes: true })).toEqual(entries);
    const cursor = cursorOver(table);
    for (const [index, key] of keys.entries()) {
      expect(mayContain(table, key)).toBe(true);
      cursor.seek(slice(key));
      expect(entryAt(cursor, true)).toEqual(entries[400 * index]);
      cursor.seekBefore(slice(key));
      expect(cursor.valid ? entryAt(cursor, true) : undefined).toEqual(entries[400 * index - 1]);
    }
  });

  test('a table and its family must agree', () => {
    expect(() => open(built, { timeBytes: 0 }).header()).toThrow(/holds user timestamps/);
    expect(() => open(build({ partitioned }, records(1)), { timeBytes: 8 }).header()).toThrow(
      /lacks timestamps/,
    );
  });
});

test('a table is written in aligned pieces, also around a block that is larger than those', () => {
  const writes = [];
  const builder = new TableBuilder({ ...FORMAT, compression: 'none' }, kernels, (bytes, position) =>
    writes.push({ position, bytes: bytes.copy() }),
  );
  const entries = [90_000, 200_000, 10, 700_000, 100_000].map((length, at) => [
    `k${at}`,
    1,
    PUT,
    `${at}`.repeat(length),
  ]);
  for (const [key, sequence, type, value] of entries) builder.add(slice(key), sequence, type, slice(value));
  const meta = { ...builder.finish(), number: 1 };
  expect(writes.map(({ position }) => position / 2 ** 18)).toEqual([0, 1, 3, 4]);
  const bytes = Buffer.concat(writes.map((write) => write.bytes));
  expect(isDeepStrictEqual(entriesIn([open({ meta, bytes, timeBytes: 0 })]), entries)).toBe(true);
});

test('the summary and the properties say what a table holds', () => {
  const entries = [
    ['', 9, MERGE, 'x'],
    ['', 8, MERGE, 'y'],
    ['', 7, DELETE, ''],
    ['b', 6, DELETE, ''],
    ['c', 5, PUT, 'z'],
  ];
  const built = build({}, entries, [['a', 'b', 4]], 1_700_000_000_500);
  expect(built.meta.contents).toEqual({ entries: 6, garbage: 4, merges: 2, rangeDeletions: 1 });
  expect(open(built).header().properties).toMatchObject({
    contents: { entries: 6, garbage: 3, merges: 2, rangeDeletions: 1 },
    createdMs: 1_700_000_000_000,
  });
});

describe('range deletions', () => {
  const entries = [
    ['c', 5, PUT, 'x'],
    ['m', 6, PUT, 'y'],
  ];

  test('widen the bounds and the sequences, and outlast the descriptor', () => {
    const built = build({}, entries, [
      ['k', 'z', 9],
      ['a', 'd', 2],
      ['a', 'b', 3],
    ]);
    expect([hex(built.meta.smallest), hex(built.meta.largest)]).toEqual([
      '610f03000000000000',
      '7a0fffffffffffffff',
    ]);
    expect(built.meta).toMatchObject({ smallestSequence: 2, largestSequence: 9 });
    const table = open(built);
    const first = table.tombstones().all.find(({ sequence }) => sequence === 3);
    table.close();
    expect(entriesIn([open(build({}, records(50)))])).toHaveLength(50);
    expect(textOf(first.end)).toBe('b');
    expect(tombstonesOf(table)).toEqual([
      ['a', 'b', 3, 0n],
      ['a', 'd', 2, 0n],
      ['k', 'z', 9, 0n],
    ]);
  });

  test('leave a bound to an entry that lies further out', () => {
    const { meta } = build({}, entries, [['c', 'm', 4]]);
    expect([hex(meta.smallest), hex(meta.largest)]).toEqual(['630105000000000000', '6d0106000000000000']);
  });

  test('are clipped to the bounds in the manifest', () => {
    const { smallest, largest } = build({}, entries).meta;
    const built = build({}, entries, [
      ['a', 'z', 9],
      ['a', 'c', 8],
      ['n', 'p', 7],
    ]);
    expect(tombstonesOf(open({ ...built, meta: { ...built.meta, smallest, largest } }))).toEqual([
      ['c', 'm\0', 9, 0n],
    ]);
  });

  test('take the sequence of an ingested table', () => {
    const built = build({}, [], [['a', 'b', 0]]);
    const table = open({ ...built, meta: { ...built.meta, largestSequence: 42 } });
    Object.assign(table.layout().properties, { isExternal: true });
    expect(tombstonesOf(table)).toEqual([['a', 'b', 42, 0n]]);
  });

  test('carry their times', () => {
    const built = build(
      { timestamps: true },
      [],
      [
        ['a', 'b', 3, 7n],
        ['a', 'c', 2, 8n],
      ],
    );
    expect(hex(built.meta.smallest)).toBe('6108000000000000000f02000000000000');
    expect(hex(built.meta.largest)).toBe('63ffffffffffffffff0fffffffffffffff');
    expect(tombstonesOf(open(built))).toEqual([
      ['a', 'b', 3, 7n],
      ['a', 'c', 2, 8n],
    ]);
  });

  test.each([{}, { partitioned: true, dictionarySize: 1024 }])(
    'may be all that a table holds (%j)',
    (options) => {
      const bare = open(build(options, [], [['d', 'f', 1]]));
      const run = [open(build(options, [entries[0]])), bare, open(build(options, [entries[1]]))];
      for (const reverse of [false, true]) {
        expect(entriesIn([bare], { reverse })).toEqual([]);
        expect(entriesIn(run, { reverse })).toEqual(entries);
      }
      const cursor = cursorOver(...run);
      cursor.seek(slice('e'));
      expect(entryAt(cursor)).toEqual(entries[1]);
      cursor.seekBefore(slice('e'));
      expect(entryAt(cursor)).toEqual(entries[0]);
    },
  );

  test('are never passed over when damaged', () => {
    const built = build({}, entries, [['a', 'b', 3]]);
    built.bytes[blocksOf(built.bytes).rangeDeletions.offset + 3] ^= 1;
    expect(() => open(built).tombstones()).toThrow(CORRUPTION);
  });
});

describe.each(['lz4', 'zlib', 'zstd'])('a dictionary for %s', (compression) => {
  const entries = records(1500);
  const options = { compression, dictionarySize: 5000, blockSize: 2048 };
  const built = build(options, entries);

  test('is kept in the cache, and put together again after others have taken its place', () => {
    const [cache, tools] = [mapCache(true), new TableTools(kernels)];
    const table = open(built, { cache, tools });
    expect(entriesIn([table])).toEqual(entries);
    const small = build({ ...options, dictionarySize: 256 }, records(80, 3));
    for (let count = 0; count < 40; count++) {
      expect(entriesIn([open(small, { tools })])).toHaveLength(80);
    }
    const reads = watchReads(table);
    const isKept = ({ bytes, isMetadata }) => isMetadata && bytes.length === 5000 - 4096;
    expect([...cache.first.values()].some(isKept)).toBe(true);
    expect(entriesIn([table])).toEqual(entries);
    expect(reads.bytes).toBe(0);
  });

  test('does not hide the size of a table while its blocks wait', () => {
    const builder = new TableBuilder(
      { ...FORMAT, compression, blockSize: 4096, dictionarySize: 65536 },
      kernels,
      () => {},
    );
    for (const [key, sequence, type, value] of entries) builder.add(slice(key), sequence, type, slice(value));
    const ratio = builder.size / builder.finish().size;
    expect(ratio).toBeGreaterThan(0.5);
    expect(ratio).toBeLessThan(1.5);
  });

  test('serves blocks of any size', () => {
    const large = [300_000, 4_300_000].map((bytes) => [
      `z${bytes}`,
      1,
      PUT,
      textOf(Slice.over(noise(1000, bytes))).repeat(bytes / 1000),
    ]);
    const all = [...entries, ...large];
    const withLarge = build(options, all);
    expect(withLarge.meta.size).toBeLessThan(200_000);
    expect(isDeepStrictEqual(entriesIn([open(withLarge)]), all)).toBe(true);
  });

  test('is reported when damaged', () => {
    const bytes = Buffer.from(built.bytes);
    bytes[blocksOf(bytes).dictionary.offset + 100] ^= 1;
    expect(() => entriesIn([open({ ...built, bytes })])).toThrow(CORRUPTION);
  });
});

test('the second tier is asked once for each miss, spares the file, and is checked and emptied', () => {
  const entries = records(305);
  const cache = mapCache(true);
  const table = open(build({ blockSize: 1024 }, entries), { cache });
  entriesIn([table]);
  const { dataBlocks } = table.header().properties;
  expect([cache.lookups, cache.second.size]).toEqual([dataBlocks, dataBlocks]);
  const reads = watchReads(table);
  expect(entriesIn([table])).toEqual(entries);
  expect(reads.bytes).toBe(0);
  [...cache.second.values()][0][5] ^= 1;
  expect(() => entriesIn([table])).toThrow(CORRUPTION);
  table.close();
  expect(cache.first.size + cache.second.size).toBe(0);
});

describe('a partitioned table', () => {
  const entries = records(12_000);
  const built = build({ partitioned: true }, entries);

  test('reads a small part of its index and filter for its first key', () => {
    const bytesForOneKey = (table) => {
      const reads = watchReads(table);
      expect(mayContain(table, entries[5000][0])).toBe(true);
      cursorOver(table).seek(slice(entries[5000][0]));
      return reads.bytes;
    };
    expect(bytesForOneKey(open(built))).toBeLessThan(bytesForOneKey(open(build({}, entries))) / 8);
  });

  test('finds its cached blocks whatever order its partitions were read in', () => {
    const cache = mapCache();
    const table = open(built, { cache });
    cursorOver(table).seek(slice(entries[7000][0]));
    table.file.close();
    expect(entriesIn([table], { reverse: true })).toEqual(entries);
    const reads = watchReads(table);
    expect(entriesIn([table])).toEqual(entries);
    expect(reads.bytes).toBe(0);
    expect(entries.every(([key]) => mayContain(table, key))).toBe(true);
    expect(Math.max(...[...cache.first.values()].map(({ bytes }) => bytes.length))).toBeLessThanOrEqual(4096);
    table.close();
    expect(cache.first.size).toBe(0);
  });

  test('reports a damaged partition when it is needed', () => {
    const { pageKeys, filterKeys } = open(built).layout();
    const bytes = Buffer.from(built.bytes);
    for (const list of [pageKeys, filterKeys]) bytes[slotHandle(list, slotCount(list) - 1).offset + 9] ^= 1;
    const table = open({ ...built, bytes });
    expect(mayContain(table, entries[0][0])).toBe(true);
    expect(() => mayContain(table, entries.at(-1)[0])).toThrow(CORRUPTION);
    expect(() => entriesIn([table])).toThrow(CORRUPTION);
  });
});

test.each([false, true])('a filter knows keys and prefixes (partitioned: %s)', (partitioned) => {
  const entries = [['u', 1, PUT, ''], ...records(8000, 2)];
  const table = open(build({ partitioned, prefixLength: 9, blockSize: 4096 }, entries), {
    cache: mapCache(),
  });
  const mayStartWith = (prefix) => table.mayContainPrefix(slice(prefix), USE);
  const isKnown = ([key]) =>
    mayContain(table, key) && [0, 4, 9, 10, 11].every((length) => mayStartWith(key.slice(0, length)));
  expect(entries.every(isKnown)).toBe(true);
  const absent = Array.from({ length: 800 }, (_, index) => `user${String(2 * index + 1).padStart(5, '0')}`);
  expect(absent.filter(mayStartWith).length).toBeLessThan(30);
  expect(absent.filter((prefix) => mayStartWith(`${prefix}:`)).length).toBeLessThan(30);
  expect(absent.filter((prefix) => mayContain(table, `${prefix}:1`)).length).toBeLessThan(30);
  const plain = open(build({ partitioned }, records(100, 2)));
  expect(absent.every((prefix) => plain.mayContainPrefix(slice(prefix), USE))).toBe(true);
});
