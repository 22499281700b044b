// The format is described in lz4-write.ts. Addresses and lengths are below 2³¹, and each length
// is checked as it grows, so no sum here wraps.

import { copyMatch, copyWide } from './wide-copy';

const MIN_MATCH: usize = 4;

/** Whether the block is well formed and fills exactly `outputLength` bytes. A dictionary of `history` bytes ends at `output`. */
export function expandLz4(
  input: usize,
  length: usize,
  output: usize,
  outputLength: usize,
  history: usize,
): bool {
  const end = input + length;
  const outputEnd = output + outputLength;
  const earliest = output - history;
  let at = input;
  let out = output;

  while (at < end) {
    const token = <usize>load<u8>(at++);
    let literals = token >> 4;
    if (literals < 15) {
      // Checked after the copy, which at worst lands in the slack.
      v128.store(out, v128.load(at));
    } else {
      let more: usize = 0;
      do {
        more = load<u8>(at++);
        literals += more;
        if (at + literals > end) return false;
      } while (more === 255);
      if (out + literals > outputEnd) return false;
      copyWide(out, at, literals);
    }
    at += literals;
    out += literals;
    if (at >= end) return at === end && out === outputEnd;

    const distance = <usize>load<u16>(at);
    at += 2;
    // A distance of zero wraps, and fails too.
    if (distance - 1 >= out - earliest) return false;
    let match = (token & 15) + MIN_MATCH;
    if (match === 15 + MIN_MATCH) {
      let more: usize = 0;
      do {
        more = load<u8>(at++);
        match += more;
        if (at > end || match > outputLength) return false;
      } while (more === 255);
    }
    if (out + match > outputEnd) return false;
    if (distance >= 16) {
      v128.store(out, v128.load(out - distance));
      if (match > 16) copyWide(out + 16, out + 16 - distance, match - 16);
    } else {
      copyMatch(out, distance, match);
    }
    out += match;
  }
  return false;
}

/** Gives the answer of `expandLz4` without needing room for the output. */
export function measureLz4(input: usize, length: usize, outputLength: usize, history: usize): bool {
  const end = input + length;
  let at = input;
  let produced: u64 = 0;

  while (at < end) {
    const token = <usize>load<u8>(at++);
    let literals = token >> 4;
    for (let more = literals === 15; more; at++) {
      literals += load<u8>(at);
      if (at + literals >= end) return false;
      more = load<u8>(at) === 255;
    }
    at += literals;
    produced += literals;
    if (at >= end) return at === end && produced === <u64>outputLength;

    const distance = <u64>load<u16>(at);
    at += 2;
    if (distance === 0 || distance > produced + <u64>history) return false;
    produced += (token & 15) + MIN_MATCH;
    for (let more = (token & 15) === 15; more; at++) {
      if (at >= end) return false;
      produced += load<u8>(at);
      more = load<u8>(at) === 255;
    }
  }
  return false;
}
