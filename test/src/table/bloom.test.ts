import { expect, test } from 'vitest';
import { ByteWriter } from '../../../dist/src/bytes/byte-writer.js';
import { Slice } from '../../../dist/src/bytes/region.js';
import { Kernels } from '../../../dist/src/kernels/kernels.js';
import { BloomBuilder, bloomShapeOf, lineMayContain, lineOf } from '../../../dist/src/table/bloom.js';

test('a key sets the bits that RocksDB probes', () => {
  const builder = new BloomBuilder(10, new Kernels());
  for (let count = 0; count < 5120; count++) builder.add(Slice.over(Buffer.from('hello')));
  const filter = builder.finish(new ByteWriter());
  const bytes = filter.copy();
  const set = [...Array(100 * 512).keys()].filter((bit) => bytes[bit >> 3] & (1 << (bit & 7)));
  expect(set).toEqual([39960, 39976, 40033, 40073, 40257, 40267]);
  expect([...bytes.subarray(-5)]).toEqual([0xff, 0, 6, 0, 0]);
  expect(bloomShapeOf(filter)).toEqual({ lines: 100, probes: 6 });

  const lineStart = 64 * lineOf(0xc97657b5 | 0, 100);
  expect(lineMayContain(filter.region.view, lineStart, 0xa0bbc238 | 0, 6)).toBe(true);
  expect(lineMayContain(filter.region.view, lineStart, 0x10bbc238, 6)).toBe(false);
});

test('the line is exact where the product passes 2^53', () => {
  for (const hash of [0xffffffff, 0xc97657b5, 0x80000001]) {
    for (const lines of [2 ** 24 + 1, 2 ** 26 - 1]) {
      expect(lineOf(hash | 0, lines)).toBe(Number((BigInt(hash) * BigInt(lines)) >> 32n));
    }
  }
});

test.each(['0601000000', 'fe00010000', 'ff001f0000', 'ff01060000'])(
  'a filter ending in %s is not used',
  (end) => {
    expect(bloomShapeOf(Slice.over(Buffer.from('00'.repeat(64) + end, 'hex')))).toBeUndefined();
  },
);
