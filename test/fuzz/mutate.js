// Damage that gets past the checksums, so that it reaches the code behind them.
import { ByteWriter } from '../../dist/src/bytes/byte-writer.js';

const EDGE_BYTES = [0, 1, 2, 4, 7, 8, 0x10, 0x40, 0x7f, 0x80, 0xfe, 0xff];
const EDGE_NUMBERS = [0, 1, 127, 2 ** 16, 2 ** 26, 2 ** 29, 2 ** 31 - 1, 2 ** 31, 2 ** 32, 2 ** 53, 2 ** 63];

export function varint(value) {
  return Buffer.from(new ByteWriter().varint(value).contents().copy());
}

function patchFor(bytes, at, random) {
  const word = Buffer.alloc(4);
  word.writeUInt32LE(random.pick(EDGE_NUMBERS) >>> 0);
  const from = random.between(0, Math.max(0, bytes.length - 1));
  return random.pick([
    [bytes[at] ^ (1 << random.between(0, 7))],
    [bytes[at] + random.pick([-1, 1])],
    [random.between(0, 255)],
    [random.pick(EDGE_BYTES)],
    varint(random.pick(EDGE_NUMBERS)),
    word,
    Buffer.alloc(random.between(2, 16), random.pick(EDGE_BYTES)),
    bytes.subarray(from, from + random.between(1, 40)),
  ]);
}

/** Headers and trailers hold most of the lengths, so the ends are favoured. */
function placeIn(bytes, random) {
  const last = Math.max(0, bytes.length - 1);
  const near = random.between(0, Math.min(last, 15));
  return random.pick([near, last - near, random.between(0, last), random.between(0, last)]);
}

export function mutateInPlace(bytes, random) {
  for (let count = random.pick([1, 1, 1, 2, 4]); count > 0; count--) {
    const at = placeIn(bytes, random);
    Buffer.from(patchFor(bytes, at, random)).copy(bytes, at);
  }
  return bytes;
}

/** A changed copy, which may have another length. */
export function mutated(bytes, random) {
  if (random.fraction() < 0.5) return mutateInPlace(Buffer.from(bytes), random);
  const at = placeIn(bytes, random);
  const inserted = Buffer.from(random.fraction() < 0.7 ? patchFor(bytes, at, random) : []);
  const removed = random.pick([0, 1, 1, 1, 2, 9, bytes.length]);
  return Buffer.concat([bytes.subarray(0, at), inserted, bytes.subarray(at + removed)]);
}
