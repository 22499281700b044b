import { ByteReader } from '../bytes/byte-reader.js';
import type { Slice } from '../bytes/region.js';
import { loadZstdModule, ZstdInstance, type ZstdModule } from './zstd-instance.js';

const RESIDENT_BYTES = 256 * 1024;
const SPARE_BYTES = 4 * 1024 * 1024;

// frame = u32 magic ‖ u8 descriptor ‖ [u8 window] ‖ dictionary id ‖ content size ‖ parts
// part  = u24 (size ‖ 2 bits of kind ‖ 1 bit: is last) ‖ body
const SINGLE_SEGMENT = 0x20;
const ID_BYTES = [0, 1, 2, 4];
const SIZE_BYTES = [0, 2, 4, 8];
const REPEATED_PART = 1;
const COMPRESSED_PART = 2;
const MAX_PART_BYTES = 128 * 1024;

/** The most that a frame can expand to, by the headers of its parts. */
function mostBytesIn(frame: Slice): number {
  const reader = ByteReader.over(frame);
  reader.skip(4);
  const descriptor = reader.uint8();
  const sizeBytes = SIZE_BYTES[descriptor >> 6];
  reader.skip(
    ID_BYTES[descriptor & 3] + (descriptor & SINGLE_SEGMENT ? Math.max(1, sizeBytes) : 1 + sizeBytes),
  );
  let most = 0;
  for (let isLast = false; !isLast; ) {
    const header = frame.region.bytes.readUIntLE(reader.skip(3), 3);
    const [kind, size] = [(header >> 1) & 3, header >> 3];
    reader.skip(kind === REPEATED_PART ? 1 : size);
    most += kind === COMPRESSED_PART ? MAX_PART_BYTES : Math.min(size, MAX_PART_BYTES);
    isLast = (header & 1) === 1;
  }
  return most;
}

/** Zstandard frames. Nothing is loaded before the first call, and a result is borrowed until the next. */
export class Zstd {
  private module: ZstdModule | undefined = undefined;
  private resident: ZstdInstance | undefined = undefined;
  private spare: WeakRef<ZstdInstance> | undefined = undefined;

  compress(block: Slice, dictionary: Slice | undefined): Slice {
    return this.instanceFor(block.length).compress(block, dictionary);
  }

  /** `undefined` unless the frame is well formed and holds exactly `expandedLength` bytes. */
  expand(packed: Slice, expandedLength: number, dictionary: Slice | undefined): Slice | undefined {
    if (expandedLength > RESIDENT_BYTES && expandedLength > mostBytesIn(packed)) return undefined;
    const instance = this.instanceFor(Math.max(packed.length, expandedLength));
    return instance.expand(packed, expandedLength, dictionary);
  }

  /** The instance for a large block is not held strongly, so that its memory goes back. */
  private instanceFor(length: number): ZstdInstance {
    this.module ??= loadZstdModule();
    if (length <= RESIDENT_BYTES) {
      this.resident ??= new ZstdInstance(this.module, RESIDENT_BYTES);
      return this.resident;
    }
    if (length > SPARE_BYTES) return new ZstdInstance(this.module, length);
    let spare = this.spare?.deref();
    if (spare === undefined) {
      spare = new ZstdInstance(this.module, SPARE_BYTES);
      this.spare = new WeakRef(spare);
    }
    return spare;
  }
}
