import { PRIME32_1, PRIME32_2, PRIME32_3, PRIME32_4, PRIME32_5 } from './xxh-primes';

function round(lane: u32, word: u32): u32 {
  return rotl<u32>(lane + word * PRIME32_2, 13) * PRIME32_1;
}

export function xxh32(input: usize, length: usize): u32 {
  const end = input + length;
  let at = input;
  let hash = PRIME32_5;
  if (length >= 16) {
    let a = PRIME32_1 + PRIME32_2;
    let b = PRIME32_2;
    let c: u32 = 0;
    let d: u32 = 0 - PRIME32_1;
    for (; at + 16 <= end; at += 16) {
      a = round(a, load<u32>(at));
      b = round(b, load<u32>(at, 4));
      c = round(c, load<u32>(at, 8));
      d = round(d, load<u32>(at, 12));
    }
    hash = rotl<u32>(a, 1) + rotl<u32>(b, 7) + rotl<u32>(c, 12) + rotl<u32>(d, 18);
  }
  hash += <u32>length;
  for (; at + 4 <= end; at += 4) hash = rotl<u32>(hash + load<u32>(at) * PRIME32_3, 17) * PRIME32_4;
  for (; at < end; at++) hash = rotl<u32>(hash + <u32>load<u8>(at) * PRIME32_5, 11) * PRIME32_1;
  hash = (hash ^ (hash >> 15)) * PRIME32_2;
  hash = (hash ^ (hash >> 13)) * PRIME32_3;
  return hash ^ (hash >> 16);
}
