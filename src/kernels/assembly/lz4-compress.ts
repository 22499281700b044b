// An LZ4 block is a run of sequences: token ‖ more literal length ‖ literals ‖ u16 distance ‖ more
// match length. The token holds min(15, literals) and min(15, match − 4). The last sequence ends
// after its literals.

const MIN_MATCH: usize = 4;
/** The format keeps the last 5 bytes as literals, and lets no match start within the last 12. */
const LAST_LITERALS: usize = 5;
const LAST_MATCH_START: usize = 12;

/** Short blocks use only the front of the table, which is then quick to clear and stays in L1. */
const SHORT_BLOCK_BYTES: usize = 16384;
const SHORT_TABLE_BITS: u32 = 12;
const TABLE_BITS: u32 = 14;
/** By hash: the low 16 bits of the address where it was last seen, which is as far as a match reaches. */
const TABLE: usize = memory.data(2 << TABLE_BITS, 16);

/** The search's stride grows by one after every 2^this misses, to hurry through random bytes. */
const SKIP_SHIFT: usize = 5;

function slotOf(word: u32, shift: u32): usize {
  return (<usize>((word * 0x9e3779b1) >> shift)) << 1;
}

function writeLongLength(output: usize, length: usize): usize {
  let rest = length - 15;
  for (; rest >= 255; rest -= 255) store<u8>(output++, 255);
  store<u8>(output, rest);
  return output + 1;
}

/** Returns the compressed length, at most `length + length / 255 + 16`. */
export function compressLz4(input: usize, length: usize, output: usize): usize {
  const bits = length <= SHORT_BLOCK_BYTES ? SHORT_TABLE_BITS : TABLE_BITS;
  const shift = 32 - bits;
  // Every entry starts at the first byte, so that no candidate lies before the input.
  const first = i16x8.splat(<i16>input);
  for (let slot: usize = 0; slot < <usize>(2 << bits); slot += 64) {
    v128.store(slot, first, TABLE);
    v128.store(slot, first, TABLE + 16);
    v128.store(slot, first, TABLE + 32);
    v128.store(slot, first, TABLE + 48);
  }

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
    const earliest = max(anchor, input + distance);
    while (at > earliest && load<u8>(at - 1) === load<u8>(at - 1 - distance)) at--;

    const literals = at - anchor;
    const extra = matchEnd - at - MIN_MATCH;
    store<u8>(out++, (min<usize>(literals, 15) << 4) | min<usize>(extra, 15));
    if (literals >= 15) {
      out = writeLongLength(out, literals);
      for (let done: usize = 16; done < literals; done += 16)
        v128.store(out + done, v128.load(anchor + done));
    }
    v128.store(out, v128.load(anchor));
    out += literals;
    store<u16>(out, distance);
    out += 2;
    if (extra >= 15) out = writeLongLength(out, extra);

    store<u16>(slotOf(load<u32>(matchEnd - 2), shift), matchEnd - 2, TABLE);
    anchor = matchEnd;
    at = matchEnd;
  }

  const tail = end - anchor;
  store<u8>(out++, min<usize>(tail, 15) << 4);
  if (tail >= 15) out = writeLongLength(out, tail);
  memory.copy(out, anchor, tail);
  return out + tail - output;
}
