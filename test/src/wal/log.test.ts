import { expect, test } from 'vitest';
import { Slice } from '../../../dist/src/bytes/region.js';
import { BatchEntries } from '../../../dist/src/wal/write-batch.js';
import { logOf, readerOver, recordsOf, repairFragment } from '../../fuzz/log-records.js';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const BLOCK = 32_768;

function fragment(type, text, logNumber = undefined) {
  const number = logNumber === undefined ? [] : [logNumber, 0, 0, 0];
  const bytes = Buffer.from([0, 0, 0, 0, 0, 0, type, ...number, ...Buffer.from(text)]);
  bytes.writeUInt16LE(text.length, 4);
  repairFragment(bytes, 0);
  return bytes;
}

function read(...parts) {
  const reader = readerOver(Buffer.concat(parts), 9);
  return [...recordsOf(reader).map(String), reader.end];
}

function entriesOf(text) {
  const found = [];
  for (const entries = new BatchEntries().open(Slice.over(hex(text))); entries.next(); ) {
    const [key, value] = [entries.key, entries.value].map((slice) => String(Buffer.from(slice.copy())));
    found.push([entries.familyId, entries.type, key, value]);
  }
  return found;
}

test("a log of one put has RocksDB's bytes", () => {
  const batch = hex('0100000000000000 01000000 01 016b 0176');
  const log = Buffer.concat([hex('e75a4d00 1100 01'), batch]);
  expect(logOf([batch])).toEqual(log);
  expect(recordsOf(readerOver(log))).toEqual([batch]);
});

test.each([0, 1, 6, 7, 8])('records follow one that leaves %i bytes of its block', (room) => {
  const records = ['a'.repeat(BLOCK - 7 - room), 'b'.repeat(2 * BLOCK), '', 'c'];
  expect(read(logOf(records.map((text) => Buffer.from(text))))).toEqual([...records, 'whole']);
});

test('a cut is told from damage', () => {
  const [first, second] = [fragment(1, 'first'), fragment(1, 'second')];
  for (let length = 1; length < second.length; length++) {
    expect(read(first, second.subarray(0, length))).toEqual(['first', 'cut']);
  }
  expect(read(first, fragment(2, 'opens'))).toEqual(['first', 'cut']);
  expect(read(first, fragment(4, 'closes'))).toEqual(['first', 'damaged']);
  expect(read(first, second.fill(0, 8))).toEqual(['first', 'damaged']);
});

test('a recycled log ends where its former life begins', () => {
  const current = [fragment(5, 'a', 9), fragment(6, 'b', 9), fragment(8, 'c', 9)];
  expect(read(...current, fragment(5, 'old', 4))).toEqual(['a', 'bc', 'damaged']);
});

test('a recyclable record never ends past its file', () => {
  const reader = readerOver(fragment(5, 'a'.repeat(BLOCK - 11 - 9), 9), 9);
  reader.next();
  expect(reader.recordEnd).toBe(reader.size);
});

test('ignorable records are skipped, and compression is refused', () => {
  expect(read(fragment(130, 'previous log'), fragment(1, 'a'))).toEqual(['a', 'whole']);
  expect(() => read(fragment(9, 'zstd'))).toThrow(/compressed/);
  expect(read(fragment(10, 'sizes'), fragment(1, 'a'))).toEqual(['a', 'whole']);
  const nearlyFull = fragment(1, 'a'.repeat(BLOCK - 20));
  expect(read(nearlyFull, Buffer.alloc(13), fragment(10, 'sizes'), fragment(1, 'b')).slice(1)).toEqual([
    'b',
    'whole',
  ]);
  expect(read(nearlyFull, Buffer.alloc(13), fragment(1, 'b')).slice(1)).toEqual(['damaged']);
});

test('a batch gives its puts and deletes, and passes over log data and no-ops', () => {
  expect(entriesOf('0d 01 016b 0176 03 02ffff 00 0161 07 0162 05 03 0163 00 04 03 0164 08 02 0165')).toEqual([
    [0, 1, 'k', 'v'],
    [0, 0, 'a', ''],
    [0, 0, 'b', ''],
    [3, 1, 'c', ''],
    [3, 0, 'd', ''],
    [2, 0, 'e', ''],
  ]);
});

test('a batch gives its merges and range deletions', () => {
  expect(entriesOf('02 0161 0162 06 03 0163 0164 0f 0161 0162 0e 02 0163 0164')).toEqual([
    [0, 2, 'a', 'b'],
    [3, 2, 'c', 'd'],
    [0, 15, 'a', 'b'],
    [2, 15, 'c', 'd'],
  ]);
});

test.each([
  ['09', /marker/],
  ['12', /write before they commit/],
  ['15', /timestamp at the commit/],
  ['11', /blob files/],
  ['16', /wide-column/],
  ['18', /timed puts/],
  ['7f', /unknown type/],
])('the batch tag %s is refused', (tag, feature) => {
  expect(() => entriesOf(`${tag} 0161 0162`)).toThrow(feature);
});
