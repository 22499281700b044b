import { XXH3_SHORT_MIX } from './xxh-primes';
import { avalanche, foldedProduct, hashOver16Bytes, SECRET, xorShift } from './xxh3-family';
import { avalanche64 } from './xxh64';

function secretPair(offset: usize): u64 {
  return load<u64>(SECRET + offset) ^ load<u64>(SECRET + offset + 8);
}

function hash(input: usize, length: usize): u64 {
  if (length > 16) return hashOver16Bytes(input, length, false);
  const end = input + length;
  if (length > 8) {
    const first = load<u64>(input) ^ secretPair(24);
    const last = load<u64>(end - 8) ^ secretPair(40);
    return avalanche(<u64>length + bswap<u64>(first) + last + foldedProduct(first, last), false);
  }
  if (length >= 4) {
    const keyed = (<u64>load<u32>(end - 4) | ((<u64>load<u32>(input)) << 32)) ^ secretPair(8);
    const mixed = (keyed ^ rotl<u64>(keyed, 49) ^ rotl<u64>(keyed, 24)) * XXH3_SHORT_MIX;
    return xorShift((mixed ^ ((mixed >> 35) + <u64>length)) * XXH3_SHORT_MIX, 28);
  }
  if (length === 0) return avalanche64(secretPair(56));
  const first = <u32>load<u8>(input);
  const middle = <u32>load<u8>(input + (length >> 1));
  const packed = <u32>load<u8>(end - 1) | ((<u32>length) << 8) | (first << 16) | (middle << 24);
  return avalanche64(<u64>(packed ^ load<u32>(SECRET) ^ load<u32>(SECRET, 4)));
}

/** The low 32 bits of the 64-bit XXH3. */
export function xxh3(input: usize, length: usize): u32 {
  return <u32>hash(input, length);
}
