import { spawnSync } from 'node:child_process';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ByteWriter } from '../../../dist/src/bytes/byte-writer.js';
import { Slice } from '../../../dist/src/bytes/region.js';
import { CODECS, compressBlock, expandBlock } from '../../../dist/src/table/compression.js';
import { noise } from '../../support/hosts.js';
import { kernels } from './sample-table.js';

/** Runs of a few patterns, so that two of these share some of them. */
const blocks = fc
  .array(fc.tuple(fc.constantFrom(1, 7, 16, 61, 300, 3000), fc.nat(3000), fc.nat(2)), { maxLength: 6 })
  .map((runs) =>
    Buffer.concat(runs.map(([period, length, seed]) => Buffer.alloc(length, noise(period, seed)))),
  );

describe.each(['lz4', 'snappy', 'zlib', 'zstd'])('%s', (name) => {
  const { type, dictionaryBytes } = CODECS[name];
  const pack = (bytes, dictionary) => compressBlock(Slice.over(bytes), type, kernels, dictionary).copy();
  const expand = (packed, length, dictionary) => {
    const payload = new ByteWriter().varint(length).bytes(packed).contents();
    const block = expandBlock(payload, payload.length, type, kernels, dictionary);
    return block && Buffer.from(block.copy());
  };

  test('gives back what it was given, with a dictionary or without', () => {
    const property = fc.property(blocks, fc.option(blocks), (bytes, history) => {
      const dictionary = history?.length ? Slice.over(history) : undefined;
      return expand(pack(bytes, dictionary), bytes.length, dictionary).equals(bytes);
    });
    fc.assert(property, { seed: 1, numRuns: 150 });
  });

  test.each([4096, 262_144, 300_000])('holds %i bytes, and refuses any other length', (length) => {
    for (const bytes of [noise(length, 1), Buffer.alloc(length, noise(999, 2))]) {
      const packed = pack(bytes);
      expect(expand(packed, length).equals(bytes)).toBe(true);
      for (const claim of [0, length - 1, length + 1, 2 ** 29, 2 ** 40])
        expect(expand(packed, claim)).toBeUndefined();
    }
  });

  if (dictionaryBytes === 0) return;
  test('uses the end of a long dictionary, and fails without it', () => {
    const history = noise(100_000, 3);
    const bytes = history.subarray(-5000, -1000);
    const packed = pack(bytes, Slice.over(history));
    expect(packed.length).toBeLessThan(200);
    expect(expand(packed, bytes.length, Slice.over(history)).equals(bytes)).toBe(true);
    expect(expand(packed, bytes.length)).toBeUndefined();
    expect(expand(packed, bytes.length, Slice.over(history.subarray(-100)))).toBeUndefined();
  });
});

test.each(['zlib', 'zstd'])('a loop of %s that never yields does not pile up memory', (name) => {
  const from = (path) => new URL(`../../../dist/src/${path}`, import.meta.url);
  const script = `
    import { Slice } from '${from('bytes/region.js')}';
    import { Kernels } from '${from('kernels/kernels.js')}';
    const codec = new Kernels().${name};
    const bytes = Buffer.alloc(32768, 'a block');
    const packed = Slice.over(codec.compress(Slice.over(bytes), undefined).copy());
    const before = process.memoryUsage.rss();
    for (let round = 0; round < 16000; round++) {
      const dictionary = Slice.over(bytes);
      if (round % 8 === 0) codec.compress(dictionary, dictionary);
      codec.expand(packed, bytes.length, dictionary).length;
    }
    console.log(process.memoryUsage.rss() - before);`;
  const { stdout, stderr } = spawnSync(process.execPath, ['--input-type=module', '-e', script]);
  expect(`${stderr}`).toBe('');
  // The blocks come to 500 MiB. Garbage levels off at 40 MiB on Node 20, and at 160 MiB on Node 24.
  expect(Number.parseInt(`${stdout}`, 10)).toBeLessThan(240 * 2 ** 20);
});
