import { crc32c } from '@node-rs/crc32';
import { expect, test } from 'vitest';
import { maskedCrc32c } from '../../../dist/src/bytes/crc32c.js';
import { Region } from '../../../dist/src/bytes/region.js';

test('gives the standard check value, masked', () => {
  expect(maskedCrc32c(Region.over(Buffer.from('123456789')), 0, 9)).toBe(0xc78ab0e5);
});

test('agrees with the native library at every length, in shared memory and at an offset', () => {
  const region = new Region(new SharedArrayBuffer(1200), 5);
  for (let i = 0; i < region.length; i++) region.bytes[i] = i * i + (i >> 3);
  for (let length = 0; length <= 1100; length++) {
    const crc = crc32c(Buffer.from(region.bytes.subarray(2, 2 + length)));
    expect(maskedCrc32c(region, 2, length)).toBe((((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0);
  }
});
