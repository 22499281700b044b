import type { ByteWriter } from '../bytes/byte-writer.js';
import { maskedCrc32c } from '../bytes/crc32c.js';
import { Slice } from '../bytes/region.js';
import type { File } from '../io/file-system.js';
import { writeFully } from '../io/files.js';
import {
  FIRST,
  FULL,
  HEADER_BYTES,
  LAST,
  LENGTH_AT,
  LOG_BLOCK_BYTES,
  MIDDLE,
  TYPE_AT,
} from './log-format.js';

/** A long record goes out in writes of about this size, so that it is never copied whole. */
const WRITE_BYTES = 256 * 1024;
const NOTHING = new Slice();

export class LogWriter {
  constructor(
    readonly file: File,
    /** The end of the last whole record. */
    public size: number,
  ) {}

  /** Appends `head` and `body` as one record. After a failure, nothing more may be appended.
   * `wholeType` is its type if it fits in what is left of the block. */
  append(frames: ByteWriter, head: Slice, body: Slice = NOTHING, wholeType = FULL): void {
    const total = head.length + body.length;
    let position = this.size;
    let done = 0;
    frames.reset();
    for (let isFirst = true; isFirst || done < total; isFirst = false) {
      let room = LOG_BLOCK_BYTES - ((position + frames.length) % LOG_BLOCK_BYTES);
      if (room < HEADER_BYTES) {
        for (; room > 0; room--) frames.uint8(0);
        room = LOG_BLOCK_BYTES;
      }
      const length = Math.min(total - done, room - HEADER_BYTES);
      const fromHead = Math.max(0, Math.min(length, head.length - done));
      const header = frames.extend(HEADER_BYTES);
      if (fromHead > 0) frames.range(head.region, head.start + done, fromHead);
      frames.range(body.region, body.start + done + fromHead - head.length, length - fromHead);
      done += length;

      const region = frames.region;
      const isLast = done === total;
      region.view.setUint16(header + LENGTH_AT, length, true);
      region.view.setUint8(header + TYPE_AT, isFirst && isLast ? wholeType : fragmentType(isFirst, isLast));
      region.view.setUint32(header, maskedCrc32c(region, header + TYPE_AT, 1 + length), true);
      if (isLast || frames.length >= WRITE_BYTES) {
        writeFully(this.file, region.bytes, 0, frames.length, position);
        position += frames.length;
        frames.length = 0;
      }
    }
    this.size = position;
  }
}

function fragmentType(isFirst: boolean, isLast: boolean): number {
  if (isFirst) return FIRST;
  return isLast ? LAST : MIDDLE;
}
