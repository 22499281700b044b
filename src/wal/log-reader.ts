import { ByteWriter } from '../bytes/byte-writer.js';
import { maskedCrc32c } from '../bytes/crc32c.js';
import { Region, Slice } from '../bytes/region.js';
import { unsupported } from '../errors.js';
import type { File } from '../io/file-system.js';
import {
  FIRST,
  FULL,
  HEADER_BYTES,
  LAST,
  LENGTH_AT,
  LOG_BLOCK_BYTES,
  MIDDLE,
  RECYCLABLE_HEADER_BYTES,
  TIMESTAMP_SIZES,
  TYPE_AT,
} from './log-format.js';

const RECYCLABLE_SHIFT = 4;
const COMPRESSION = 9;
const FIRST_IGNORABLE = 128;
/** What `fragment` returns when it finds none. */
const CUT = -1;
const DAMAGED = -2;

/** `cut`: the file ends inside a record. `damaged`: the bytes there are not a record. */
export type LogEnd = 'whole' | 'cut' | 'damaged';

function isRecyclable(type: number): boolean {
  return (type > LAST && type < COMPRESSION) || type === TIMESTAMP_SIZES + 1 || type === 131;
}

export class LogReader {
  readonly size: number;
  /** Where the last record returned begins and ends. */
  recordStart = 0;
  recordEnd = 0;
  /** Why `next` returned nothing. */
  end: LogEnd = 'whole';
  /** It has passed such a record. The manifest says the same, so the sizes are not needed. */
  hasTimestampSizes = false;

  private position = 0;
  private readonly block: Region;
  private blockStart = -1;
  private blockLength = 0;
  private readonly payload = new Slice();
  private readonly joined = new ByteWriter();

  constructor(
    private readonly file: File,
    private readonly number: number,
  ) {
    this.size = file.size();
    this.block = Region.allocate(Math.min(this.size, LOG_BLOCK_BYTES));
  }

  /** The next record, borrowed until the next call. */
  next(): Slice | undefined {
    let start = -1;
    for (;;) {
      this.skipPadding();
      const at = this.position;
      if (at >= this.size) return this.stop(start < 0 ? 'whole' : 'cut');
      const type = this.fragment();
      if (type === CUT) return this.stop('cut');
      if (type === COMPRESSION) throw unsupported('its log is compressed');
      if (type === DAMAGED && start < 0 && this.skipToTimestampSizes()) continue;
      const isSizes = type === TIMESTAMP_SIZES || type === TIMESTAMP_SIZES + 1;
      this.hasTimestampSizes ||= isSizes;
      if (isSizes || type >= FIRST_IGNORABLE) {
        if (start < 0) this.recordEnd = this.position;
        continue;
      }
      const opens = type === FULL || type === FIRST;
      const continues = type === MIDDLE || type === LAST;
      if (start < 0 ? !opens : !continues) {
        this.position = at;
        return this.stop('damaged');
      }
      if (opens) {
        start = at;
        this.joined.reset();
      }
      if (type !== FULL) this.joined.slice(this.payload);
      if (type === FULL || type === LAST) {
        this.recordStart = start;
        this.recordEnd = this.position;
        return type === FULL ? this.payload : this.joined.contents();
      }
    }
  }

  /**
   * After a cut or damage, finds the next place where a record begins with a good checksum, and
   * returns that record's first fragment. Call it again for the one after.
   */
  resynchronize(): Slice | undefined {
    for (let at = this.position; at + HEADER_BYTES <= this.size; at++) {
      this.load(at);
      const stored = this.block.bytes[at - this.blockStart + TYPE_AT];
      if (stored !== FULL && stored !== FIRST) continue;
      this.position = at;
      if (this.fragment() < 0) continue;
      this.recordStart = at;
      return this.payload;
    }
    this.position = this.size;
    return undefined;
  }

  /** Whether only zeros follow the last record, as preallocation leaves them. */
  restIsZeros(): boolean {
    for (let at = this.recordEnd; at < this.size; at = this.blockStart + LOG_BLOCK_BYTES) {
      this.load(at);
      if (this.block.bytes.subarray(at - this.blockStart, this.blockLength).some(Boolean)) return false;
    }
    return true;
  }

  private stop(end: LogEnd): undefined {
    this.end = end;
    return undefined;
  }

  /** RocksDB fills a block with zeros if that record does not fit in it. */
  private skipToTimestampSizes(): boolean {
    const from = this.position;
    const next = this.blockStart + LOG_BLOCK_BYTES;
    if (
      next >= this.size ||
      this.block.bytes.subarray(from - this.blockStart, this.blockLength).some(Boolean)
    )
      return false;
    this.position = next;
    const type = this.fragment();
    const isFound = type === TIMESTAMP_SIZES || type === TIMESTAMP_SIZES + 1;
    this.position = isFound ? next : from;
    return isFound;
  }

  private skipPadding(): void {
    const room = LOG_BLOCK_BYTES - (this.position % LOG_BLOCK_BYTES);
    if (room < HEADER_BYTES) this.position += room;
  }

  private load(position: number): void {
    const start = position - (position % LOG_BLOCK_BYTES);
    if (start === this.blockStart) return;
    this.blockLength = this.file.read(this.block.bytes, 0, this.block.length, start);
    this.blockStart = start;
  }

  /** Reads the fragment at `position` into `payload`, steps over it, and returns its plain type. */
  private fragment(): number {
    this.load(this.position);
    const view = this.block.view;
    const at = this.position - this.blockStart;
    if (at + HEADER_BYTES > this.blockLength) return CUT;
    const type = view.getUint8(at + TYPE_AT);
    const start = at + (isRecyclable(type) ? RECYCLABLE_HEADER_BYTES : HEADER_BYTES);
    const end = start + view.getUint16(at + LENGTH_AT, true);
    if (end > LOG_BLOCK_BYTES) return DAMAGED;
    if (end > this.blockLength) return CUT;
    if (maskedCrc32c(this.block, at + TYPE_AT, end - at - TYPE_AT) !== view.getUint32(at, true))
      return DAMAGED;
    // A recycled file still holds the records of its former life, under another number.
    if (isRecyclable(type) && view.getUint32(at + HEADER_BYTES, true) !== this.number >>> 0) return DAMAGED;

    this.payload.set(this.block, start, end - start);
    this.position = this.blockStart + end;
    if (!isRecyclable(type)) return type;
    if (LOG_BLOCK_BYTES - end < RECYCLABLE_HEADER_BYTES) this.position = this.blockStart + this.blockLength;
    return type < COMPRESSION ? type - RECYCLABLE_SHIFT : type;
  }
}
