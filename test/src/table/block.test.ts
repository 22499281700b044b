import { expect, test } from 'vitest';
import { ByteWriter } from '../../../dist/src/bytes/byte-writer.js';
import { Slice } from '../../../dist/src/bytes/region.js';
import { Kernels } from '../../../dist/src/kernels/kernels.js';
import { BlockBuilder } from '../../../dist/src/table/block-builder.js';
import { BlockCursor } from '../../../dist/src/table/block-cursor.js';
import { openStoredBlock, writeStoredBlock } from '../../../dist/src/table/stored-block.js';

const kernels = new Kernels();
const slice = (hex) => Slice.over(Buffer.from(hex.replaceAll(' ', ''), 'hex'));
const textOf = (bytes) => Buffer.from(bytes.copy()).toString();

const ENTRIES = '00 0a 01 6161 0102000000000000 78 01 09 00 62 0001000000000000';
const BLOCK = `${ENTRIES} 00000000 01000000`;
const CONTENTS = [
  ['aa', 2, 1, 'x'],
  ['ab', 1, 0, ''],
];

function walk(block, start, step) {
  const cursor = new BlockCursor();
  const found = [];
  cursor.open(block);
  for (cursor[start](); cursor.valid; cursor[step]()) {
    found.push([textOf(cursor.key), cursor.sequence(), cursor.type(), textOf(cursor.value)]);
  }
  return found;
}

test("a block and its trailer have RocksDB's bytes", () => {
  const builder = new BlockBuilder(16);
  builder.add(slice('6161 0102000000000000'), slice('78'));
  builder.add(slice('6162 0001000000000000'), slice(''));
  const out = new ByteWriter();
  writeStoredBlock(out, builder.finish(), 0, kernels);
  expect(out.contents().copy()).toEqual(slice(`${BLOCK} 00 1dcc4eaa`).copy());
  expect(new BlockBuilder(16).finish().copy()).toEqual(slice('00000000 01000000').copy());
});

test.each([
  ['CRC32C', 1, '1dcc4eaa'],
  ['XXH3', 4, '2b57eea7'],
])('a block with %s is checked and read both ways', (_name, type, checksum) => {
  const open = (hex) => openStoredBlock(slice(`${hex} 00 ${checksum}`), 0, { type, base: 0 }, kernels);
  expect(walk(open(BLOCK), 'first', 'next')).toEqual(CONTENTS);
  expect(walk(open(BLOCK), 'last', 'previous')).toEqual(CONTENTS.toReversed());
  expect(() => open(BLOCK.replace('78', '79'))).toThrow(/wrong checksum/);
});

test('a hash index and the search hint are passed over, and separated values refused', () => {
  expect(walk(slice(`${ENTRIES} 00000000 00ff00 0300 01000080`), 'first', 'next')).toEqual(CONTENTS);
  expect(walk(slice(`${ENTRIES} 00000000 01000020`), 'first', 'next')).toEqual(CONTENTS);
  expect(() => walk(slice(`${ENTRIES} 00000000 01000010`), 'first', 'next')).toThrow(/apart from keys/);
});
