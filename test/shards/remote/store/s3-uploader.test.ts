import { expect, test } from 'vitest';
import { partBytesFor } from '../../../../dist/shards/remote/store/s3-uploader.js';

const MIB = 2 ** 20;
const TIB = 2 ** 40;

test("parts are as small as S3's limits allow", () => {
  expect([0, 1024 * MIB, 50_000 * MIB].map(partBytesFor)).toEqual([5 * MIB, 5 * MIB, 5 * MIB]);
  for (const bytes of [50_000 * MIB + 1, TIB + 1, 5 * TIB])
    expect(Math.ceil(bytes / partBytesFor(bytes))).toBe(10_000);
  expect(() => partBytesFor(5 * TIB + 1)).toThrow(expect.objectContaining({ code: 'TOO_LARGE' }));
});
