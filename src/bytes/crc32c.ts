import { createRequire } from 'node:module';
import type { Region } from './region.js';

// `import` would load a CommonJS parser into every thread, at several megabytes each.
const { crc32c: nativeCrc32c }: typeof import('@node-rs/crc32') = createRequire(import.meta.url)(
  '@node-rs/crc32',
);

/** Up to this length, the tables beat the call into native code. */
const SHORT_INPUT_BYTES = 512;
const POLYNOMIAL = 0x82f63b78;
const MASK_DELTA = 0xa282ead8;

/** Eight tables of 256 entries. Table k advances a byte's remainder past k further bytes. */
const TABLES = buildTables();

function buildTables(): Int32Array {
  const tables = new Int32Array(8 * 256);
  for (let byte = 0; byte < 256; byte++) {
    let remainder = byte;
    for (let table = 0; table < 8; table++) {
      for (let bit = 0; bit < 8; bit++) remainder = (remainder >>> 1) ^ (remainder & 1 ? POLYNOMIAL : 0);
      tables[table * 256 + byte] = remainder;
    }
  }
  return tables;
}

function tableCrc32c(view: DataView, start: number, length: number): number {
  const tables = TABLES;
  const end = start + length;
  let crc = -1;
  let at = start;
  for (; at + 8 <= end; at += 8) {
    const low = crc ^ view.getInt32(at, true);
    const high = view.getInt32(at + 4, true);
    crc =
      tables[0x700 + (low & 0xff)] ^
      tables[0x600 + ((low >>> 8) & 0xff)] ^
      tables[0x500 + ((low >>> 16) & 0xff)] ^
      tables[0x400 + (low >>> 24)] ^
      tables[0x300 + (high & 0xff)] ^
      tables[0x200 + ((high >>> 8) & 0xff)] ^
      tables[0x100 + ((high >>> 16) & 0xff)] ^
      tables[high >>> 24];
  }
  for (; at < end; at++) crc = tables[(crc ^ view.getUint8(at)) & 0xff] ^ (crc >>> 8);
  return ~crc;
}

/** CRC32C as RocksDB stores it: rotated and offset, so that data holding its own CRC hashes well. */
export function maskedCrc32c(from: Region, start: number, length: number): number {
  const crc =
    length <= SHORT_INPUT_BYTES
      ? tableCrc32c(from.view, start, length)
      : nativeCrc32c(new Uint8Array(from.memory, from.start + start, length));
  return masked(crc);
}

function masked(crc: number): number {
  return (((crc >>> 15) | (crc << 17)) + MASK_DELTA) >>> 0;
}

/** For a search through every length of an input. */
export class RunningCrc32c {
  private remainder = -1;

  /** Returns the masked CRC of all the bytes so far. */
  add(byte: number): number {
    this.remainder = TABLES[(this.remainder ^ byte) & 0xff] ^ (this.remainder >>> 8);
    return masked(~this.remainder);
  }
}
