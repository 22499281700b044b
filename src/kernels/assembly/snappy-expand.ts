// After its length prefix, which the caller reads, raw Snappy is a run of elements. The low two
// bits of an element's tag give its kind; let u be the other six.
//
//   0  u + 1 literal bytes; from u = 60 on, the count − 1 is in the next u − 59 bytes
//   1  a copy of 4 + (u mod 8) bytes, with 3 bits of distance in the tag and 8 after it
//   2  a copy of u + 1 bytes, with a u16 distance
//   3  a copy of u + 1 bytes, with a u32 distance

import { copyMatch, copyWide } from './wide-copy';

function decode(input: usize, length: usize, output: usize, outputLength: usize, writes: bool): bool {
  const end = input + length;
  let at = input;
  let produced: usize = 0;

  while (at < end) {
    const tag = <usize>load<u8>(at++);
    const kind = tag & 3;
    let count = (tag >> 2) + 1;

    if (kind === 0) {
      if (count > 60) {
        const width = count - 60;
        const stored = <usize>(load<u32>(at) & (u32.MAX_VALUE >> (32 - 8 * <u32>width)));
        // Also keeps the sums below from wrapping.
        if (stored >= length) return false;
        count = stored + 1;
        at += width;
      }
      if (at + count > end || produced + count > outputLength) return false;
      if (writes) copyWide(output + produced, at, count);
      at += count;
    } else {
      let distance: usize = 0;
      if (kind === 1) {
        count = 4 + ((tag >> 2) & 7);
        distance = ((tag >> 5) << 8) | <usize>load<u8>(at);
        at += 1;
      } else if (kind === 2) {
        distance = load<u16>(at);
        at += 2;
      } else {
        distance = load<u32>(at);
        at += 4;
      }
      // A distance of zero wraps, and fails too.
      if (distance - 1 >= produced || produced + count > outputLength) return false;
      if (writes) copyMatch(output + produced, distance, count);
    }
    produced += count;
  }
  return at === end && produced === outputLength;
}

/** Whether the elements are well formed and fill exactly `outputLength` bytes. */
export function expandSnappy(input: usize, length: usize, output: usize, outputLength: usize): bool {
  return decode(input, length, output, outputLength, true);
}

/** Gives the answer of `expandSnappy` without needing room for the output. */
export function measureSnappy(input: usize, length: usize, outputLength: usize): bool {
  return decode(input, length, 0, outputLength, false);
}
