// What XXH3 shares with XXPH3, the earlier draft of it that RocksDB's Bloom filters use.

import {
  PRIME32_1,
  PRIME32_2,
  PRIME32_3,
  PRIME64_1,
  PRIME64_2,
  PRIME64_3,
  PRIME64_4,
  PRIME64_5,
  XXH3_AVALANCHE,
} from './xxh-primes';

export const SECRET: usize = memory.data<u8>(
  [
    0xb8, 0xfe, 0x6c, 0x39, 0x23, 0xa4, 0x4b, 0xbe, 0x7c, 0x01, 0x81, 0x2c, 0xf7, 0x21, 0xad, 0x1c, 0xde,
    0xd4, 0x6d, 0xe9, 0x83, 0x90, 0x97, 0xdb, 0x72, 0x40, 0xa4, 0xa4, 0xb7, 0xb3, 0x67, 0x1f, 0xcb, 0x79,
    0xe6, 0x4e, 0xcc, 0xc0, 0xe5, 0x78, 0x82, 0x5a, 0xd0, 0x7d, 0xcc, 0xff, 0x72, 0x21, 0xb8, 0x08, 0x46,
    0x74, 0xf7, 0x43, 0x24, 0x8e, 0xe0, 0x35, 0x90, 0xe6, 0x81, 0x3a, 0x26, 0x4c, 0x3c, 0x28, 0x52, 0xbb,
    0x91, 0xc3, 0x00, 0xcb, 0x88, 0xd0, 0x65, 0x8b, 0x1b, 0x53, 0x2e, 0xa3, 0x71, 0x64, 0x48, 0x97, 0xa2,
    0x0d, 0xf9, 0x4e, 0x38, 0x19, 0xef, 0x46, 0xa9, 0xde, 0xac, 0xd8, 0xa8, 0xfa, 0x76, 0x3f, 0xe3, 0x9c,
    0x34, 0x3f, 0xf9, 0xdc, 0xbb, 0xc7, 0xc7, 0x0b, 0x4f, 0x1d, 0x8a, 0x51, 0xe0, 0x4b, 0xcd, 0xb4, 0x59,
    0x31, 0xc8, 0x9f, 0x7e, 0xc9, 0xd9, 0x78, 0x73, 0x64, 0xea, 0xc5, 0xac, 0x83, 0x34, 0xd3, 0xeb, 0xc3,
    0xc5, 0x81, 0xa0, 0xff, 0xfa, 0x13, 0x63, 0xeb, 0x17, 0x0d, 0xdd, 0x51, 0xb7, 0xf0, 0xda, 0x49, 0xd3,
    0x16, 0x55, 0x26, 0x29, 0xd4, 0x68, 0x9e, 0x2b, 0x16, 0xbe, 0x58, 0x7d, 0x47, 0xa1, 0xfc, 0x8f, 0xf8,
    0xb8, 0xd1, 0x7a, 0xd0, 0x31, 0xce, 0x45, 0xcb, 0x3a, 0x8f, 0x95, 0x16, 0x04, 0x28, 0xaf, 0xd7, 0xfb,
    0xca, 0xbb, 0x4b, 0x40, 0x7e,
  ],
  16,
);

const FIRST_LANES: usize = memory.data<u64>([
  <u64>PRIME32_3,
  PRIME64_1,
  PRIME64_2,
  PRIME64_3,
  PRIME64_4,
  <u64>PRIME32_2,
  PRIME64_5,
  <u64>PRIME32_1,
]);
const LANES: usize = memory.data(64, 16);

const STRIPE_BYTES: usize = 64;
const STRIPES_PER_ROUND: usize = 16;

export function xorShift(value: u64, bits: u64): u64 {
  return value ^ (value >> bits);
}

/** The two halves of the 128-bit product, XORed. */
export function foldedProduct(a: u64, b: u64): u64 {
  const aLow = <u64>(<u32>a);
  const bLow = <u64>(<u32>b);
  const lower = (a >> 32) * bLow + ((aLow * bLow) >> 32);
  const upper = aLow * (b >> 32) + <u64>(<u32>lower);
  return (a * b) ^ ((a >> 32) * (b >> 32) + (lower >> 32) + (upper >> 32));
}

export function avalanche(value: u64, isDraft: bool): u64 {
  return xorShift(xorShift(value, 37) * (isDraft ? PRIME64_3 : XXH3_AVALANCHE), 32);
}

function mix16(at: usize, secretOffset: usize): u64 {
  const secret = SECRET + secretOffset;
  return foldedProduct(load<u64>(at) ^ load<u64>(secret), load<u64>(at, 8) ^ load<u64>(secret, 8));
}

/** Adds consecutive stripes to the eight lanes, two lanes at a time. */
function absorb(input: usize, stripes: usize, secretOffset: usize, isDraft: bool): void {
  for (let pair: usize = 0; pair < STRIPE_BYTES; pair += 16) {
    let products = v128.load(LANES + pair);
    let sums = i64x2.splat(0);
    for (let stripe: usize = 0; stripe < stripes; stripe++) {
      const data = v128.load(input + pair + stripe * STRIPE_BYTES);
      const keyed = v128.xor(data, v128.load(SECRET + secretOffset + pair + stripe * 8));
      const lows = i32x4.shuffle(keyed, keyed, 0, 2, 0, 2);
      const highs = i32x4.shuffle(keyed, keyed, 1, 3, 1, 3);
      products = i64x2.add(products, i64x2.extmul_low_i32x4_u(lows, highs));
      sums = i64x2.add(sums, data);
    }
    v128.store(LANES + pair, i64x2.add(products, isDraft ? sums : i64x2.shuffle(sums, sums, 1, 0)));
  }
}

function scramble(): void {
  for (let lane: usize = 0; lane < STRIPE_BYTES; lane += 8) {
    const keyed = xorShift(load<u64>(LANES + lane), 47) ^ load<u64>(SECRET + 128 + lane);
    store<u64>(LANES + lane, keyed * <u64>PRIME32_1);
  }
}

function sumOfStripes(input: usize, length: usize, isDraft: bool): u64 {
  memory.copy(LANES, FIRST_LANES, STRIPE_BYTES);
  let stripes = (isDraft ? length : length - 1) / STRIPE_BYTES;
  let at = input;
  for (; stripes >= STRIPES_PER_ROUND; stripes -= STRIPES_PER_ROUND) {
    absorb(at, STRIPES_PER_ROUND, 0, isDraft);
    scramble();
    at += STRIPES_PER_ROUND * STRIPE_BYTES;
  }
  absorb(at, stripes, 0, isDraft);
  if (!isDraft || length % STRIPE_BYTES !== 0) absorb(input + length - STRIPE_BYTES, 1, 121, isDraft);

  let sum: u64 = 0;
  for (let pair: usize = 0; pair < STRIPE_BYTES; pair += 16) sum += mix16(LANES + pair, 11 + pair);
  return sum;
}

export function hashOver16Bytes(input: usize, length: usize, isDraft: bool): u64 {
  const lastPiece = input + length - 16;
  let sum = <u64>length * PRIME64_1;
  if (length <= 128) {
    for (let offset: usize = 0; offset * 2 < length; offset += 16) {
      sum += mix16(input + offset, offset * 2) + mix16(lastPiece - offset, offset * 2 + 16);
    }
  } else if (length <= 240) {
    let offset: usize = 0;
    for (; offset < 128; offset += 16) sum += mix16(input + offset, offset);
    sum = avalanche(sum, isDraft);
    for (; offset + 16 <= length; offset += 16) sum += mix16(input + offset, offset - 125);
    sum += mix16(lastPiece, 119);
  } else {
    sum += sumOfStripes(input, length, isDraft);
  }
  return avalanche(sum, isDraft);
}
