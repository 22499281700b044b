import { scatter } from '../common/random.js';

// A key is 16 hex digits: 8 of its scattered index, which set its place in the order, then 8 of the index.
export const KEY_BYTES = 16;

const HEX_DIGITS = Buffer.from('0123456789abcdef');

function writeHex(key: Buffer, start: number, value: number): void {
  for (let digit = 0; digit < 8; digit++) key[start + digit] = HEX_DIGITS[(value >>> (28 - 4 * digit)) & 15];
}

function readHex(key: Buffer, start: number): number {
  let value = 0;
  for (let at = start; at < start + 8; at++) value = (value << 4) | ((key[at] & 15) + 9 * (key[at] >> 6));
  return value >>> 0;
}

export function allocateKey(): Buffer {
  return Buffer.alloc(KEY_BYTES);
}

/** Fills `key` and returns it. */
export function writeKey(key: Buffer, index: number): Buffer {
  writeHex(key, 0, scatter(index));
  writeHex(key, 8, index);
  return key;
}

/** The index that `key` was made from, or -1 if it was made from none. */
export function indexOfKey(key: Buffer): number {
  const index = readHex(key, 8);
  return key.length === KEY_BYTES && readHex(key, 0) === scatter(index) ? index : -1;
}
