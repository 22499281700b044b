import { expect, test } from 'vitest';
import { Region } from '../../../dist/src/bytes/region.js';
import { Kernels } from '../../../dist/src/kernels/kernels.js';

// Length, XXPH3, then the low 32 bits of XXH3, XXH32 and XXH64, as the native libraries give them.
const VECTORS = [
  [0, '5342c3010fe1dd04', 0x38d394c2, 0x02cc5d05, 0x51d8e999],
  [1, '2b2e46a0d437c390', 0x69f447c1, 0x5654deb0, 0xc3ce53c8],
  [3, '8edf2cfafc654d2f', 0xffc35c15, 0x8aefebcd, 0x7a84913b],
  [4, 'f111b277afd6f136', 0x3b3aacc9, 0x64734a2b, 0x0ef46c38],
  [8, 'dd99a0be145060a2', 0xe178f527, 0xd455165a, 0xa6aa80b5],
  [9, 'ace7f66f210d89f8', 0x8ecb053c, 0x81022759, 0xa8405055],
  [16, 'e96dadfbd6409f6a', 0x8c839958, 0x624e8f4c, 0xdb0d720e],
  [17, '949fa5e837950db6', 0x0c37e476, 0xbdd939db, 0x1f0264d0],
  [100, '995bbe9c498945b7', 0x70c02d17, 0x1a3c02eb, 0x5129b969],
  [128, '423c719b34fe7311', 0x062d44d1, 0x54561ecf, 0x6934e0aa],
  [129, '57c8a020267f1336', 0x9a09ff5e, 0xe19782df, 0x29c077ce],
  [240, 'b94496fdc486339a', 0xa2aaa755, 0xb9ba9167, 0x5b83105b],
  [241, '29a4e508f452cce3', 0xae57394c, 0x026cfb4a, 0xeeaa5c7f],
  [256, '2c9ccbcd19ae20e0', 0xc6dc8a1e, 0xa86d0d2a, 0x380a4f21],
  [1024, '0f330d7c56391f06', 0xcfeaf38a, 0x535cdf3b, 0x9b61f86d],
  [2500, '9b0785ec9f7d2e0b', 0x8bdc8124, 0x10f4af08, 0x50b32192],
] as const;

const START = 3;
const input = Region.over(Uint8Array.from({ length: 2600 }, (_, i) => 37 * (i - START) + 131));
const kernels = new Kernels();

function keyHash(view, start, length) {
  kernels.hashKey(view, start, length);
  return [kernels.hashHigh, kernels.hashLow]
    .map((half) => (half >>> 0).toString(16).padStart(8, '0'))
    .join('');
}

test.each(VECTORS)('hashes of %i bytes', (length, xxph3, xxh3, xxh32, xxh64) => {
  expect(keyHash(input.view, START, length)).toBe(xxph3);
  expect(kernels.checksum('xxh3', input, START, length)).toBe(xxh3);
  expect(kernels.checksum('xxh32', input, START, length)).toBe(xxh32);
  expect(kernels.checksum('xxh64', input, START, length)).toBe(xxh64);
});

test.each([4096, 300_000, 5_000_000])('hashing leaves %i borrowed bytes alone', (length) => {
  const other = Region.over(Buffer.alloc(length, 'other'));
  const scratch = kernels.scratch(length);
  scratch.region.bytes.fill('scratch', scratch.start, scratch.start + length);
  const expected = kernels.checksum('xxh3', Region.over(Buffer.alloc(length, 'scratch')), 1, length - 1);
  kernels.checksum('xxh64', other, 0, length);
  kernels.hashKey(other.view, 0, length);
  expect(kernels.checksum('xxh3', scratch.region, scratch.start + 1, length - 1)).toBe(expected);

  const compressed = kernels.compressLz4(scratch.region, scratch.start, length);
  const before = compressed.copy();
  kernels.checksum('xxh32', other, 0, length);
  kernels.hashKey(other.view, 0, length);
  expect(compressed.copy()).toEqual(before);
});
