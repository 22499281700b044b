// The format is described in snappy-expand.ts. Each function returns where the output now ends.

import { copyWide } from './wide-copy';

const LONGEST_COPY: usize = 64;

export function writeSnappyLiterals(output: usize, from: usize, count: usize): usize {
  if (count === 0) return output;
  const stored = <u32>count - 1;
  const width: u32 = stored < 60 ? 0 : (39 - clz(stored)) >> 3;
  store<u8>(output, (width === 0 ? stored : 59 + width) << 2);
  store<u32>(output + 1, stored);
  const out = output + 1 + width;
  copyWide(out, from, count);
  return out + count;
}

/** The distance fits 16 bits. */
export function writeSnappyMatch(output: usize, distance: usize, match: usize): usize {
  if (match >= 4 && match < 12 && distance < 2048) {
    store<u8>(output, ((distance >> 8) << 5) | ((match - 4) << 2) | 1);
    store<u8>(output + 1, distance);
    return output + 2;
  }
  let out = output;
  for (let rest = match; rest > 0; out += 3) {
    const count = min(rest, LONGEST_COPY);
    store<u8>(out, ((count - 1) << 2) | 2);
    store<u16>(out + 1, distance);
    rest -= count;
  }
  return out;
}
