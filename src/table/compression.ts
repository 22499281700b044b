import { ByteReader } from '../bytes/byte-reader.js';
import { Slice } from '../bytes/region.js';
import { ZLIB_WINDOW_BYTES } from '../codecs/zlib.js';
import { unsupported } from '../errors.js';
import { type Kernels, MAX_BLOCK_BYTES } from '../kernels/kernels.js';
import { LZ4_WINDOW_BYTES } from '../kernels/workspace.js';

// A compressed payload is the varint expanded size, then an LZ4 block, Snappy's elements, raw deflate
// or a Zstandard frame.
//
// The codecs keep what they have made of a dictionary for as long as they are given the same `Slice`
// object, so other bytes must come in another one.

export type Compression = 'lz4' | 'none' | 'snappy' | 'zlib' | 'zstd';

export const UNCOMPRESSED = 0;
const SNAPPY = 1;
const ZLIB = 2;
const BZIP2 = 3;
const LZ4 = 4;
const LZ4_HC = 5;
const ZSTD = 7;

export interface Codec {
  /** In a block's trailer. */
  readonly type: number;
  /** In a table's properties. */
  readonly name: string;
  /** How much of a dictionary it can use. */
  readonly dictionaryBytes: number;
}

export const CODECS: Readonly<Record<Compression, Codec>> = {
  none: { type: UNCOMPRESSED, name: 'NoCompression', dictionaryBytes: 0 },
  snappy: { type: SNAPPY, name: 'Snappy', dictionaryBytes: 0 },
  zlib: { type: ZLIB, name: 'Zlib', dictionaryBytes: ZLIB_WINDOW_BYTES },
  lz4: { type: LZ4, name: 'LZ4', dictionaryBytes: LZ4_WINDOW_BYTES },
  zstd: { type: ZSTD, name: 'ZSTD', dictionaryBytes: Number.POSITIVE_INFINITY },
};

/** What follows the size in a payload. It may be longer than `block`, and is borrowed from `kernels`. */
export function compressBlock(
  block: Slice,
  type: number,
  kernels: Kernels,
  dictionary: Slice | undefined,
): Slice {
  switch (type) {
    case LZ4:
      return kernels.compressLz4(block.region, block.start, block.length, dictionary);
    case SNAPPY:
      return kernels.compressSnappy(block.region, block.start, block.length);
    case ZLIB:
      return kernels.zlib.compress(block, dictionary);
    case ZSTD:
      return kernels.zstd.compress(block, dictionary);
    default:
      return block;
  }
}

/** Borrowed from `kernels`, or `undefined` if the payload is malformed. It leaves the payload as it is. */
export function expandBlock(
  { region, start }: Slice,
  size: number,
  type: number,
  kernels: Kernels,
  dictionary: Slice | undefined,
): Slice | undefined {
  if (type === SNAPPY) return kernels.expandSnappy(region, start, size);
  checkType(type);
  const reader = new ByteReader().reset(region, start, start + size);
  const expandedLength = reader.varint();
  const length = reader.end - reader.position;
  if (type === LZ4 || type === LZ4_HC)
    return kernels.expandLz4(region, reader.position, length, expandedLength, dictionary);
  if (Math.max(length, expandedLength) > MAX_BLOCK_BYTES) return undefined;
  const packed = new Slice().set(region, reader.position, length);
  return (type === ZLIB ? kernels.zlib : kernels.zstd).expand(packed, expandedLength, dictionary);
}

function checkType(type: number): void {
  if (type === BZIP2) throw unsupported('it is compressed with bzip2');
  if (type > LZ4_HC && type !== ZSTD) throw unsupported(`it is compressed with method ${type}`);
}

/** From table version 7 the property lists the types of the blocks, in hexadecimal. */
export function checkCompressionProperty(property: string): void {
  if (property === '' || property === 'LZ4HC' || Object.values(CODECS).some(({ name }) => name === property))
    return;
  const types = /^(?:BuiltinV2)?;([0-9A-Fa-f]{0,512});/.exec(property)?.[1];
  if (types === undefined)
    throw unsupported(`it is compressed with ${property === 'BZip2' ? 'bzip2' : property}`);
  for (const type of Buffer.from(types, 'hex')) checkType(type);
}
