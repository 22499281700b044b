import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Region } from '../../../dist/src/bytes/region.js';
import { Kernels } from '../../../dist/src/kernels/kernels.js';

const kernels = new Kernels();
const SEEDED = { seed: 1, numRuns: 1500 };

const noise = (length, seed = 0) =>
  createHash('shake128', { outputLength: length }).update(`${seed}`).digest();
const copyOf = (slice) => slice && Buffer.from(slice.copy());
const compress = (bytes) => copyOf(kernels.compressLz4(Region.over(bytes), 0, bytes.length));
const expandLz4 = (bytes, length) => copyOf(kernels.expandLz4(Region.over(bytes), 0, bytes.length, length));
const expandSnappy = (bytes) => copyOf(kernels.expandSnappy(Region.over(bytes), 0, bytes.length));
const same = (a, b) => (a === undefined || b === undefined ? a === b : a.equals(b));

/** Runs that repeat with periods on both sides of the 16-byte copy width. */
const blocks = fc
  .array(fc.tuple(fc.integer({ min: 1, max: 300 }), fc.nat(600), fc.nat(5)), { maxLength: 8 })
  .map((runs) =>
    Buffer.concat(runs.map(([period, length, seed]) => Buffer.alloc(length, noise(period, seed)))),
  );

const edits = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(0, 255, 'cut'))), {
  maxLength: 3,
});

function mutate(original, changes) {
  let bytes = Buffer.from(original);
  for (const [place, value] of changes) {
    if (bytes.length === 0) break;
    if (value === 'cut') bytes = bytes.subarray(0, place % bytes.length);
    else bytes[place % bytes.length] = value;
  }
  return bytes;
}

/** The format, a byte at a time. Also tells where the last match lies. */
function plainLz4(block) {
  const out = [];
  let at = 0;
  let lastMatch: number[] | undefined;
  const lengthFrom = (nibble) => {
    let length = nibble;
    for (let more = nibble === 15; more; more = block[at++] === 255) length += block[at] ?? 0;
    return length;
  };
  while (at < block.length) {
    const token = block[at++];
    const literals = lengthFrom(token >> 4);
    out.push(...block.subarray(at, at + literals));
    at += literals;
    if (at === block.length) return { bytes: Buffer.from(out), lastMatch };
    const distance = block[at++] + 256 * block[at++];
    if (!(distance > 0 && distance <= out.length)) break;
    lastMatch = [out.length, out.length + lengthFrom(token & 15) + 4];
    while (out.length < lastMatch[1]) out.push(out[out.length - distance]);
  }
  return undefined;
}

describe('LZ4', () => {
  test('writes what the format asks for, and reads it back', () => {
    const property = fc.property(blocks, (bytes) => {
      const block = compress(bytes);
      const { bytes: read, lastMatch } = plainLz4(block);
      const endsWell = !lastMatch || (lastMatch[0] <= bytes.length - 12 && lastMatch[1] <= bytes.length - 5);
      return endsWell && same(read, bytes) && same(expandLz4(block, bytes.length), bytes);
    });
    fc.assert(property, SEEDED);
  });

  test.each([65_535, 65_537, 262_144, 262_145, 4_194_304, 4_194_305])('round-trips %i bytes', (length) => {
    for (const period of [1, 7, 1000, 65_535, 65_536, length]) {
      const bytes = Buffer.alloc(length, noise(period));
      const block = compress(bytes);
      if (period <= 1000) expect(block.length).toBeLessThan(length / 20);
      expect(same(expandLz4(block, length), bytes)).toBe(true);
      expect(expandLz4(block, length + 1)).toBeUndefined();
      expect(expandLz4(block, length - 1)).toBeUndefined();
    }
  });

  test('takes its own borrowed output as input', () => {
    const bytes = Buffer.alloc(4096, noise(1500));
    const block = kernels.compressLz4(Region.over(bytes), 0, bytes.length);
    expect(copyOf(kernels.expandLz4(block.region, block.start, block.length, 4096))).toEqual(bytes);
  });

  test('judges a damaged block as a plain decoder does', () => {
    const property = fc.property(blocks, edits, (bytes, changes) => {
      const block = mutate(compress(bytes), changes);
      const expected = plainLz4(block)?.bytes;
      return same(expandLz4(block, expected?.length ?? bytes.length), expected);
    });
    fc.assert(property, SEEDED);
  });

  test('refuses lengths that the block does not hold', () => {
    for (const claim of [-1, 2 ** 28, 2 ** 32 + 1, Number.NaN]) {
      expect(expandLz4(Buffer.from([0x10, 1]), claim)).toBeUndefined();
      expect(expandLz4(Buffer.alloc(2 ** 21, 255), claim)).toBeUndefined();
    }
    expect(expandLz4(Buffer.alloc(0), 0)).toBeUndefined();
  });
});

function varint(value) {
  return value < 128 ? [value] : [(value % 128) + 128, ...varint(Math.floor(value / 128))];
}

const littleEndian = (value, width) => Array.from({ length: width }, (_, i) => (value >>> (8 * i)) & 255);

/** A stream with every kind of element, and the bytes that it stands for. */
const snappyStreams = fc
  .array(fc.tuple(fc.nat(3), fc.nat(255), fc.nat(2046)), { maxLength: 30 })
  .map((elements) => {
    const body = [];
    const out = [];
    for (const [kind, size, reach] of elements) {
      if (kind === 0 || out.length === 0) {
        const width = size < 60 ? 0 : 1 + (reach % 4);
        const literal = noise(size + 1, reach);
        body.push((width === 0 ? size : 59 + width) << 2, ...littleEndian(size, width), ...literal);
        out.push(...literal);
        continue;
      }
      const distance = 1 + (reach % out.length);
      const count = kind === 1 ? 4 + (size % 8) : 1 + (size % 64);
      if (kind === 1) body.push(1 | ((count - 4) << 2) | ((distance >> 8) << 5), distance & 255);
      else body.push(kind | ((count - 1) << 2), ...littleEndian(distance, kind === 2 ? 2 : 4));
      for (let i = 0; i < count; i++) out.push(out[out.length - distance]);
    }
    return { stream: Buffer.from([...varint(out.length), ...body]), bytes: Buffer.from(out) };
  });

describe('Snappy', () => {
  test('reads every kind of element', () => {
    fc.assert(
      fc.property(snappyStreams, ({ stream, bytes }) => same(expandSnappy(stream), bytes)),
      SEEDED,
    );
  });

  test('reads a long stream, and refuses it under another length', () => {
    const body = Buffer.concat([Buffer.from([0, 7]), Buffer.alloc(3 * 100_000, Buffer.from([254, 1, 0]))]);
    const claiming = (length) => expandSnappy(Buffer.concat([Buffer.from(varint(length)), body]));
    expect(same(claiming(6_400_001), Buffer.alloc(6_400_001, 7))).toBe(true);
    for (const length of [0, 6_400_000, 6_400_002, 2 ** 32 - 1]) expect(claiming(length)).toBeUndefined();
  });

  test.each([
    '',
    '80',
    '808080808000',
    '01',
    '01fcffffffff00',
    '0500610100',
    '0500610102',
    '05006101',
    '010061ff',
  ])('refuses "%s"', (hex) => expect(expandSnappy(Buffer.from(hex, 'hex'))).toBeUndefined());

  test('never returns what an earlier block left in memory', () => {
    const property = fc.property(snappyStreams, edits, ({ stream }, changes) => {
      const damaged = mutate(stream, changes);
      const [first, second] = [1, 2].map((filler) => {
        expandLz4(compress(noise(8192, filler)), 8192);
        return expandSnappy(damaged);
      });
      return same(first, second);
    });
    fc.assert(property, SEEDED);
  });
});

test('gives back the memory of a large block', () => {
  const script = `
    import { setTimeout } from 'node:timers/promises';
    import { Kernels } from '${new URL('../../../dist/src/kernels/kernels.js', import.meta.url)}';
    globalThis.kernels = new Kernels();
    const before = process.memoryUsage.rss();
    (() => {
      const scratch = kernels.scratch(2 ** 26);
      const block = kernels.compressLz4(scratch.region, scratch.start, scratch.length);
      kernels.expandLz4(block.region, block.start, block.length, 2 ** 26).length;
    })();
    for (let round = 0; round < 50 && process.memoryUsage.rss() - before > 2 ** 25; round++) {
      await setTimeout(20);
      gc();
    }
    console.log(process.memoryUsage.rss() - before);`;
  const { stdout, stderr } = spawnSync(process.execPath, [
    '--expose-gc',
    '--input-type=module',
    '-e',
    script,
  ]);
  expect(`${stderr}`).toBe('');
  expect(Number.parseInt(`${stdout}`, 10)).toBeLessThan(2 ** 25);
});
