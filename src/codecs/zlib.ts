import { createRequire } from 'node:module';
import { Slice } from '../bytes/region.js';
import { systemCode } from '../errors.js';

/** RocksDB inflates with a window of this size, and fails on a match from further back. */
const WRITTEN_WINDOW_BITS = 14;
export const ZLIB_WINDOW_BYTES: number = 2 ** WRITTEN_WINDOW_BITS;
const LONGEST_WINDOW_BYTES = 32 * 1024;
const MIN_CHUNK_BYTES = 64;
/** Output comes in chunks, so a damaged length gets no more memory than this. */
const MAX_CHUNK_BYTES = 1024 * 1024;
const DAMAGE_CODES = ['Z_DATA_ERROR', 'Z_BUF_ERROR', 'ERR_BUFFER_TOO_LARGE'];

function bytesOf({ region, start, length }: Slice, most = length): Buffer {
  return region.bytes.subarray(start + Math.max(0, length - most), start + length);
}

/** A chunk that is filled to its end makes zlib allocate another. */
function chunkFor(length: number): number {
  return Math.min(MAX_CHUNK_BYTES, length + MIN_CHUNK_BYTES);
}

/** Raw deflate, through `node:zlib`, which is loaded at the first call. */
export class Zlib {
  private loaded: typeof import('node:zlib') | undefined = undefined;

  compress(block: Slice, dictionary: Slice | undefined): Slice {
    return Slice.over(
      this.library().deflateRawSync(bytesOf(block), {
        windowBits: WRITTEN_WINDOW_BITS,
        chunkSize: chunkFor(block.length),
        dictionary: dictionary && bytesOf(dictionary, ZLIB_WINDOW_BYTES),
      }),
    );
  }

  /** `undefined` unless the stream is well formed and holds exactly `expandedLength` bytes. */
  expand(packed: Slice, expandedLength: number, dictionary: Slice | undefined): Slice | undefined {
    const library = this.library();
    try {
      const block = library.inflateRawSync(bytesOf(packed), {
        chunkSize: chunkFor(expandedLength),
        maxOutputLength: Math.max(1, expandedLength),
        dictionary: dictionary && bytesOf(dictionary, LONGEST_WINDOW_BYTES),
      });
      return block.length === expandedLength ? Slice.over(block) : undefined;
    } catch (error) {
      if (DAMAGE_CODES.includes(systemCode(error) ?? '')) return undefined;
      throw error;
    }
  }

  private library(): typeof import('node:zlib') {
    this.loaded ??= createRequire(import.meta.url)('node:zlib') as typeof import('node:zlib');
    return this.loaded;
  }
}
