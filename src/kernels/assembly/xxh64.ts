import { PRIME64_1, PRIME64_2, PRIME64_3, PRIME64_4, PRIME64_5 } from './xxh-primes';

function round(lane: u64, word: u64): u64 {
  return rotl<u64>(lane + word * PRIME64_2, 31) * PRIME64_1;
}

function mergeLane(hash: u64, lane: u64): u64 {
  return (hash ^ round(0, lane)) * PRIME64_1 + PRIME64_4;
}

export function avalanche64(value: u64): u64 {
  let hash = (value ^ (value >> 33)) * PRIME64_2;
  hash = (hash ^ (hash >> 29)) * PRIME64_3;
  return hash ^ (hash >> 32);
}

/** The low 32 bits. */
export function xxh64(input: usize, length: usize): u32 {
  const end = input + length;
  let at = input;
  let hash = PRIME64_5;
  if (length >= 32) {
    let a = PRIME64_1 + PRIME64_2;
    let b = PRIME64_2;
    let c: u64 = 0;
    let d: u64 = 0 - PRIME64_1;
    for (; at + 32 <= end; at += 32) {
      a = round(a, load<u64>(at));
      b = round(b, load<u64>(at, 8));
      c = round(c, load<u64>(at, 16));
      d = round(d, load<u64>(at, 24));
    }
    hash = rotl<u64>(a, 1) + rotl<u64>(b, 7) + rotl<u64>(c, 12) + rotl<u64>(d, 18);
    hash = mergeLane(mergeLane(mergeLane(mergeLane(hash, a), b), c), d);
  }
  hash += <u64>length;
  for (; at + 8 <= end; at += 8) hash = rotl<u64>(hash ^ round(0, load<u64>(at)), 27) * PRIME64_1 + PRIME64_4;
  if (at + 4 <= end) {
    hash = rotl<u64>(hash ^ (<u64>load<u32>(at) * PRIME64_1), 23) * PRIME64_2 + PRIME64_3;
    at += 4;
  }
  for (; at < end; at++) hash = rotl<u64>(hash ^ (<u64>load<u8>(at) * PRIME64_5), 11) * PRIME64_1;
  return <u32>avalanche64(hash);
}
