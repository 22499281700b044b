import assert from 'node:assert/strict';
import { ByteWriter } from '../../dist/src/bytes/byte-writer.js';
import { maskedCrc32c } from '../../dist/src/bytes/crc32c.js';
import { Slice } from '../../dist/src/bytes/region.js';
import { Kernels } from '../../dist/src/kernels/kernels.js';
import { entriesLength } from '../../dist/src/table/block.js';
import { BlockBuilder } from '../../dist/src/table/block-builder.js';
import { BlockCursor } from '../../dist/src/table/block-cursor.js';
import { CODECS, compressBlock, UNCOMPRESSED } from '../../dist/src/table/compression.js';
import { IndexEntries } from '../../dist/src/table/index-entries.js';
import { parseProperties } from '../../dist/src/table/properties.js';
import { parseRangeDeletions } from '../../dist/src/table/range-deletion-block.js';
import { CRC32C, openStoredBlock } from '../../dist/src/table/stored-block.js';
import { SeededRandom } from '../support/seeded-random.js';
import { runRounds } from './guard.js';
import { mutated, varint } from './mutate.js';

const kernels = new Kernels();
const keyOf = (number) => Buffer.from(`key${String(number).padStart(3, '0')}`);

function sampleBlock(random) {
  const builder = new BlockBuilder(random.pick([1, 3, 16]));
  const suffix = Buffer.from(
    random.pick(['0101000000000000', '0101000000000000', '0f01000000000000']),
    'hex',
  );
  for (let number = 0, count = random.between(0, 40); number < count; number++) {
    const key = Buffer.concat([keyOf(number), suffix]);
    builder.add(Slice.over(key), Slice.over(Buffer.alloc(random.between(2, 20), 1)));
  }
  return Buffer.from(builder.finish().copy());
}

function payloadOf(block, compression, dictionary) {
  if (compression === UNCOMPRESSED) return block;
  return Buffer.concat([
    varint(block.length),
    compressBlock(Slice.over(block), compression, kernels, dictionary).copy(),
  ]);
}

/** The result has its memory to itself, so a read past either end throws. */
function throughStorage(payload, compression, dictionary) {
  const stored = new ByteWriter().bytes(payload).uint8(compression);
  stored.uint32(maskedCrc32c(stored.region, 0, stored.length));
  return Slice.over(
    openStoredBlock(stored.contents(), 0, { type: CRC32C, base: 0 }, kernels, dictionary).copy(),
  );
}

function walkTombstones(block, random) {
  for (const { start, end } of parseRangeDeletions(block, random.pick([0, 8])))
    assert.ok(
      start.start >= 0 && start.length >= 0 && end.length >= 0 && end.start + end.length <= block.length,
    );
}

function walkData(block, random) {
  const cursor = new BlockCursor();
  const target = Slice.over(keyOf(random.between(0, 40)));
  cursor.open(block, random.pick([0, 0, 8]));
  cursor[random.pick(['first', 'last', 'seek', 'seekBefore'])](target);
  const step = random.pick(['next', 'previous']);
  for (let steps = 0; cursor.valid; steps++) {
    assert.ok(steps < block.length, 'a cursor does not come to an end');
    assert.ok(cursor.value.start + cursor.value.length <= block.length);
    cursor.sequence();
    cursor.type();
    cursor[step]();
  }
}

function walkIndex(block, random) {
  const flag = () => random.pick([false, true]);
  const format = {
    hasFirstKeys: flag(),
    hasUserKeys: flag(),
    isDeltaEncoded: flag(),
    timeBytes: random.pick([0, 8]),
  };
  const entries = new IndexEntries().open(block.set(block.region, 0, entriesLength(block)), format);
  for (let steps = 0; entries.next(); steps++) assert.ok(steps < block.length, 'an index does not end');
}

export function fuzzBlock(seed, rounds = 2000) {
  const random = new SeededRandom(seed);
  const samples = Array.from({ length: 8 }, () => sampleBlock(random));
  return runRounds('fuzzBlock', seed, rounds, () => {
    const compression = random.pick([UNCOMPRESSED, random.pick(Object.values(CODECS)).type]);
    const dictionary = random.pick([undefined, Slice.over(random.pick(samples))]);
    const payload = mutated(payloadOf(random.pick(samples), compression, dictionary), random);
    const block = throughStorage(payload, compression, random.pick([dictionary, dictionary, undefined]));
    random.pick([walkData, walkData, walkIndex, walkTombstones, parseProperties])(block, random);
  });
}
