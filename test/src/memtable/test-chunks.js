import { addressOf, offsetOf, roundUp, segmentOf } from '../../../dist/src/bytes/address.js';
import { Region } from '../../../dist/src/bytes/region.js';

const UNIT = 16;
const RUBBISH = 0xa5;

/** A chunk source with a limit. New and freed chunks are full of rubbish, so that a stale link shows. */
export class TestChunks {
  segments = [];
  limit = Infinity;
  used = 0;
  retired = 0;
  sizes = new Map();

  constructor(segmentBytes = 256 * 1024) {
    this.segmentBytes = segmentBytes;
    this.offset = segmentBytes;
  }

  allocate(leastBytes, preferredBytes) {
    const size = [preferredBytes, leastBytes]
      .map((bytes) => roundUp(bytes, UNIT))
      .find((bytes) => this.used + bytes <= this.limit);
    if (size === undefined) return 0;
    if (this.offset + size > this.segmentBytes) {
      this.segments.push(new Region(new ArrayBuffer(this.segmentBytes)));
      this.segments.at(-1).bytes.fill(RUBBISH);
      this.offset = UNIT;
    }
    const chunk = addressOf(this.segments.length - 1, this.offset);
    this.offset += size;
    this.used += size;
    this.sizes.set(chunk, size);
    return chunk;
  }

  sizeOf(chunk) {
    return this.sizes.get(chunk);
  }

  retire(bytes) {
    this.retired += bytes;
  }

  free(chunk) {
    const size = this.sizes.get(chunk);
    this.segments[segmentOf(chunk)].bytes.fill(RUBBISH, offsetOf(chunk), offsetOf(chunk) + size);
    this.sizes.delete(chunk);
    this.used -= size;
    this.retired -= size;
  }
}
