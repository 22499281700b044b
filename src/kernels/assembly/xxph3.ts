// A 64-bit result would reach JavaScript as a BigInt. So these return the low half, and leave the
// high half in memory.

import { PRIME32_1, PRIME64_1, PRIME64_2 } from './xxh-primes';
import { avalanche, foldedProduct, hashOver16Bytes, SECRET, xorShift } from './xxh3-family';

const HIGH_HALF: usize = memory.data(4, 4);

function split(value: u64): u32 {
  store<u32>(HIGH_HALF, <u32>(value >> 32));
  return <u32>value;
}

function join(low: u32, high: u32): u64 {
  return <u64>low | ((<u64>high) << 32);
}

function hash9To16Bytes(head: u64, tail: u64, length: usize): u64 {
  const first = head ^ load<u64>(SECRET);
  const last = tail ^ load<u64>(SECRET, 8);
  return avalanche(<u64>length + first + last + foldedProduct(first, last), true);
}

function hash(input: usize, length: usize): u64 {
  if (length > 16) return hashOver16Bytes(input, length, true);
  const end = input + length;
  if (length > 8) return hash9To16Bytes(load<u64>(input), load<u64>(end - 8), length);
  if (length >= 4) {
    const keyed = join(load<u32>(input), load<u32>(end - 4)) ^ load<u64>(SECRET);
    return avalanche(xorShift(<u64>length + xorShift(keyed, 51) * <u64>PRIME32_1, 47) * PRIME64_2, true);
  }
  if (length === 0) return foldedProduct(load<u64>(SECRET), PRIME64_2);
  const middle = <u32>load<u8>(input + (length >> 1));
  const last = <u32>load<u8>(end - 1);
  const packed = <u32>load<u8>(input) | (middle << 8) | (last << 16) | ((<u32>length) << 24);
  return avalanche(<u64>(packed ^ load<u32>(SECRET)) * PRIME64_1, true);
}

export function xxph3HighAddress(): usize {
  return HIGH_HALF;
}

export function xxph3(input: usize, length: usize): u32 {
  return split(hash(input, length));
}

/** For 9 to 16 bytes, given as the first eight and the last eight, which saves copying them in. */
export function xxph3OfWords(head0: u32, head1: u32, tail0: u32, tail1: u32, length: usize): u32 {
  return split(hash9To16Bytes(join(head0, head1), join(tail0, tail1), length));
}
