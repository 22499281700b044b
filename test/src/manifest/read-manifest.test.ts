import { expect, test } from 'vitest';
import { ByteWriter } from '../../../dist/src/bytes/byte-writer.js';
import { Slice } from '../../../dist/src/bytes/region.js';
import { ManifestState } from '../../../dist/src/manifest/manifest-state.js';
import { readManifest } from '../../../dist/src/manifest/read-manifest.js';
import { decodeEdit, encodeEdit } from '../../../dist/src/manifest/version-edit.js';
import { logOf } from '../../fuzz/log-records.js';
import { writeFile } from '../../fuzz/sample-database.js';
import { SimulatedFileSystem } from '../../support/simulated-file-system.js';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const encode = (edit) => Buffer.from(encodeEdit({ familyId: 0, ...edit }, new ByteWriter()).copy());
const COMPARATOR = 'leveldb.BytewiseComparator';
const OPENING = encode({ comparator: COMPARATOR, logNumber: 4, nextFileNumber: 5, lastSequence: 100 });

function stateOf(log) {
  const fs = new SimulatedFileSystem();
  writeFile(fs, '/CURRENT', Buffer.from('MANIFEST-000001\n'));
  writeFile(fs, '/MANIFEST-000001', log);
  return readManifest(fs, '/').state;
}

const after = (...records) => stateOf(logOf([OPENING, ...records]));

function table(level, number, from, to, more = {}) {
  const bound = (key) => Buffer.concat([Buffer.from(key), hex('0101000000000000')]);
  const sequences = {
    smallestSequence: 1,
    largestSequence: 2,
    contents: { entries: 0, garbage: 0, merges: 0, rangeDeletions: 0 },
    createdMs: 0,
    epoch: 1,
  };
  return {
    level,
    meta: { number, size: 1000, smallest: bound(from), largest: bound(to), ...sequences, ...more },
  };
}

test("a whole manifest has RocksDB's bytes", () => {
  const log = hex(`aea30839 2200 01 01 1a ${Buffer.from(COMPARATOR).toString('hex')} 0204 0305 0400`);
  const counters = { nextFileNumber: 5, lastSequence: 0 };
  expect(logOf([encode({ comparator: COMPARATOR, logNumber: 4, ...counters })])).toEqual(log);
  expect(stateOf(log)).toMatchObject({ ...counters, firstLiveLog: 4, requiredLog: undefined });
});

test("a new file has RocksDB's bytes", () => {
  const record = hex('67 00 09 e807 09 610101000000000000 09 620102000000000000 01 02 0d0101 01');
  const added = [table(0, 9, 'a', 'b', { largest: hex('620102000000000000') })];
  expect(encode({ added })).toEqual(record);
  expect(encode(decodeEdit(Slice.over(record)))).toEqual(record);
});

test('our own tag is one that RocksDB ignores, and has a version', () => {
  expect(encode({ requiredLog: 7 })).toEqual(hex('c866 02 01 07'));
  expect(after(hex('c866 02 01 07')).requiredLog).toBe(7);
  expect(() => after(hex('c866 02 02 07'))).toThrow(/later version/);
});

test('an unknown tag is skipped only if it says so', () => {
  expect(after(hex('ff7f 02 abcd 0309')).nextFileNumber).toBe(9);
  expect(() => after(hex('7f 02 abcd'))).toThrow(/unknown tag 127/);
});

test('an atomic group counts whole or not at all', () => {
  const [first, last] = [hex('0309 ac02 01'), hex('ac02 00')];
  expect(after(first, last).nextFileNumber).toBe(9);
  expect(after(first).nextFileNumber).toBe(5);
  expect(() => after(first, hex('0309'))).toThrow(/atomic group/);
});

test('tables may overlap in level 0, and share a key below it', () => {
  const added = [table(0, 1, 'a', 'c'), table(0, 2, 'b', 'd'), table(1, 3, 'b', 'c'), table(1, 4, 'a', 'b')];
  expect(after(encode({ added })).tableNumbers().size).toBe(4);
});

test.each([
  [/overlap in level 1/, [{ added: [table(1, 1, 'a', 'c'), table(1, 2, 'b', 'd')] }]],
  [/ends before it begins/, [{ added: [table(0, 1, 'b', 'a')] }]],
  [/newer than its last sequence/, [{ added: [table(0, 1, 'a', 'b', { largestSequence: 101 })] }]],
  [/impossible table size/, [{ added: [table(0, 1, 'a', 'b', { size: 2 ** 63 })] }]],
  [/impossible epoch/, [{ added: [table(0, 1, 'a', 'b', { epoch: 2 ** 53 })] }]],
  [/impossible column family/, [{ familyId: 2 ** 32, createsFamily: 'far' }]],
  [/impossible file number/, [{ requiredLog: 2 ** 60 }]],
  [
    /adds table 1 twice/,
    [
      { added: [table(0, 1, 'a', 'b')] },
      { familyId: 1, createsFamily: 'other', added: [table(0, 1, 'a', 'b')] },
    ],
  ],
])('a manifest with good checksums can still be corrupt: %s', (message, edits) => {
  const corruption = { code: 'CORRUPTION', message: expect.stringMatching(message) };
  expect(() => after(...edits.map(encode))).toThrow(expect.objectContaining(corruption));
});

test('more column families than a call takes arguments', () => {
  const state = new ManifestState();
  for (let familyId = 1; familyId < 200_000; familyId++) state.apply({ familyId, createsFamily: '' });
  expect(state.firstLiveLog).toBe(0);
});
