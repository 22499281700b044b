// One greedy search for matches, which LZ4 and Snappy write down each in its own way.

import { writeLz4Sequence, writeLz4Tail } from './lz4-write';
import { writeSnappyLiterals, writeSnappyMatch } from './snappy-write';

const MIN_MATCH: usize = 4;
/** LZ4 keeps the last 5 bytes as literals, and lets no match start within the last 12. */
const LAST_LITERALS: usize = 5;
const LAST_MATCH_START: usize = 12;

/** Short blocks use only the front of the table, which is then quick to clear and stays in L1. */
const SHORT_BLOCK_BYTES: usize = 16384;
const SHORT_TABLE_BITS: u32 = 12;
const TABLE_BITS: u32 = 14;
/** By hash: the low 16 bits of the address where it was last seen, which is as far as a match reaches. */
const TABLE: usize = memory.data(2 << TABLE_BITS, 16);
const TABLE_BYTES: usize = 2 << TABLE_BITS;

/** The search's stride grows by one after every 2^this misses, to hurry through random bytes. */
const SKIP_SHIFT: usize = 5;

function slotOf(word: u32, shift: u32): usize {
  return (<usize>((word * 0x9e3779b1) >> shift)) << 1;
}

/** Points every entry at the first byte, so that no candidate lies before it. */
function clearTable(start: usize, bits: u32): void {
  const first = i16x8.splat(<i16>start);
  for (let slot: usize = 0; slot < <usize>(2 << bits); slot += 64) {
    v128.store(slot, first, TABLE);
    v128.store(slot, first, TABLE + 16);
    v128.store(slot, first, TABLE + 32);
    v128.store(slot, first, TABLE + 48);
  }
}

/** Matches reach back to `history`, which is `input` or the start of a dictionary that ends there. */
function encode(
  history: usize,
  input: usize,
  length: usize,
  output: usize,
  bits: u32,
  isSnappy: bool,
): usize {
  const shift = 32 - bits;
  const end = input + length;
  const searchEnd = end - LAST_MATCH_START;
  const matchLimit = end - LAST_LITERALS;
  let out = output;
  let anchor = input;
  let at = input + 1;

  while (true) {
    let distance: usize = 0;
    for (let misses: usize = 1 << SKIP_SHIFT; at <= searchEnd; at += misses++ >> SKIP_SHIFT) {
      const word = load<u32>(at);
      const slot = slotOf(word, shift);
      distance = (at - <usize>load<u16>(slot, TABLE)) & 0xffff;
      store<u16>(slot, at, TABLE);
      if (load<u32>(at - distance) === word && distance !== 0) break;
    }
    if (at > searchEnd) break;

    let matchEnd = at + MIN_MATCH;
    let equal: usize = 0;
    do {
      equal = ctz(~i8x16.bitmask(i8x16.eq(v128.load(matchEnd), v128.load(matchEnd - distance))));
      matchEnd += equal;
    } while (equal === 16 && matchEnd < matchLimit);
    matchEnd = min(matchEnd, matchLimit);
    const earliest = max(anchor, history + distance);
    while (at > earliest && load<u8>(at - 1) === load<u8>(at - 1 - distance)) at--;

    if (isSnappy)
      out = writeSnappyMatch(writeSnappyLiterals(out, anchor, at - anchor), distance, matchEnd - at);
    else out = inline.always(writeLz4Sequence(out, anchor, at - anchor, distance, matchEnd - at));

    store<u16>(slotOf(load<u32>(matchEnd - 2), shift), matchEnd - 2, TABLE);
    anchor = matchEnd;
    at = matchEnd;
  }

  const tail = end - anchor;
  return (isSnappy ? writeSnappyLiterals(out, anchor, tail) : writeLz4Tail(out, anchor, tail)) - output;
}

function startTable(input: usize, length: usize): u32 {
  const bits = length <= SHORT_BLOCK_BYTES ? SHORT_TABLE_BITS : TABLE_BITS;
  clearTable(input, bits);
  return bits;
}

/** Returns the compressed length, at most `length + length / 255 + 16`. */
export function compressLz4(input: usize, length: usize, output: usize): usize {
  return inline.always(encode(input, input, length, output, startTable(input, length), false));
}

/** Without the length prefix. Returns the compressed length, at most `length + length / 64 + 16`. */
export function compressSnappy(input: usize, length: usize, output: usize): usize {
  return encode(input, input, length, output, startTable(input, length), true);
}

/** Leaves at `digest` the table as it would be after a search through the dictionary. */
export function digestDictionary(dictionary: usize, length: usize, digest: usize): void {
  clearTable(dictionary, TABLE_BITS);
  for (let at = dictionary; at + MIN_MATCH <= dictionary + length; at++)
    store<u16>(slotOf(load<u32>(at), 32 - TABLE_BITS), at, TABLE);
  memory.copy(digest, TABLE, TABLE_BYTES);
}

/** Like `compressLz4`. The dictionary lies where it was digested, and ends at `input`. */
export function compressLz4After(
  dictionary: usize,
  digest: usize,
  input: usize,
  length: usize,
  output: usize,
): usize {
  memory.copy(TABLE, digest, TABLE_BYTES);
  return encode(dictionary, input, length, output, TABLE_BITS, false);
}
