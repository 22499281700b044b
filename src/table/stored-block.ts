import type { ByteWriter } from '../bytes/byte-writer.js';
import { maskedCrc32c } from '../bytes/crc32c.js';
import type { Region, Slice } from '../bytes/region.js';
import { corruption } from '../errors.js';
import type { Kernels } from '../kernels/kernels.js';
import { compressBlock, expandBlock, UNCOMPRESSED } from './compression.js';

// A block as a table stores it:   payload ‖ u8 compression ‖ u32 checksum of both

export const TRAILER_BYTES = 5;

const NO_CHECKSUM = 0;
export const CRC32C = 1;
const XXH32 = 2;
const XXH64 = 3;
const XXH3 = 4;
const LAST_BYTE_PRIME = 0x6b9083d9;

/** Where a block is. The size leaves out the trailer. */
export interface BlockHandle {
  readonly offset: number;
  readonly size: number;
}

export interface Checksums {
  readonly type: number;
  /** Not 0 from table version 6, which mixes a block's offset into its checksum. */
  readonly base: number;
}

export function checksumOf(
  region: Region,
  start: number,
  length: number,
  offset: number,
  checksums: Checksums,
  kernels: Kernels,
): number {
  const plain = plainChecksum(region, start, length, checksums.type, kernels);
  if (checksums.base === 0) return plain;
  return (plain + (checksums.base ^ ((offset >>> 0) + Math.floor(offset / 2 ** 32)))) >>> 0;
}

function plainChecksum(
  region: Region,
  start: number,
  length: number,
  type: number,
  kernels: Kernels,
): number {
  switch (type) {
    case CRC32C:
      return maskedCrc32c(region, start, length);
    case XXH3: {
      const last = region.view.getUint8(start + length - 1);
      return (kernels.checksum('xxh3', region, start, length - 1) ^ Math.imul(last, LAST_BYTE_PRIME)) >>> 0;
    }
    case XXH32:
      return kernels.checksum('xxh32', region, start, length);
    case XXH64:
      return kernels.checksum('xxh64', region, start, length);
    // Such a table stores zeros. Checking them catches a type byte that damage has cleared.
    case NO_CHECKSUM:
      return 0;
    default:
      throw corruption(`its footer names the unknown checksum type ${type}`);
  }
}

/** Appends `block` with its trailer. Compression must save an eighth to be worth expanding. */
export function writeStoredBlock(
  out: ByteWriter,
  block: Slice,
  compression: number,
  kernels: Kernels,
  dictionary?: Slice,
): void {
  const start = out.length;
  const packed = compressBlock(block, compression, kernels, dictionary);
  if (packed.length < block.length - (block.length >>> 3))
    out.varint(block.length).slice(packed).uint8(compression);
  else out.slice(block).uint8(UNCOMPRESSED);
  out.uint32(maskedCrc32c(out.region, start, out.length - start));
}

export function hasGoodChecksum(
  stored: Slice,
  offset: number,
  checksums: Checksums,
  kernels: Kernels,
): boolean {
  const { region, start } = stored;
  const length = stored.length - 4;
  return (
    checksumOf(region, start, length, offset, checksums, kernels) ===
    region.view.getUint32(start + length, true)
  );
}

export function compressionOf(stored: Slice): number {
  return stored.region.view.getUint8(stored.start + stored.length - TRAILER_BYTES);
}

/** Checks and expands a block. The result is `stored`, narrowed, or is borrowed from `kernels`. */
export function openStoredBlock(
  stored: Slice,
  offset: number,
  checksums: Checksums,
  kernels: Kernels,
  dictionary?: Slice,
): Slice {
  const { region, start } = stored;
  const size = stored.length - TRAILER_BYTES;
  if (!hasGoodChecksum(stored, offset, checksums, kernels)) {
    throw corruption(`the block at offset ${offset} has a wrong checksum`);
  }
  const compression = compressionOf(stored);
  if (compression === UNCOMPRESSED) return stored.set(region, start, size);
  const block = expandBlock(stored, size, compression, kernels, dictionary);
  if (block === undefined) throw corruption(`the block at offset ${offset} does not expand`);
  return block;
}
