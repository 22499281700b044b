import { copyBytes, EMPTY_REGION, Region, Slice } from './region.js';
import { MAX_VARINT_BYTES, writeVarint } from './varint.js';

const SMALLEST_BYTES = 64;
/** A writer that one large value blew up gives its memory back at the next `reset`. */
const RETAINED_BYTES = 512 * 1024;

/** A growing buffer, meant to be reused. Numbers are little-endian. */
export class ByteWriter {
  region: Region = EMPTY_REGION;
  length = 0;
  private readonly whole = new Slice();

  reset(): this {
    this.length = 0;
    if (this.region.length > RETAINED_BYTES) {
      this.region = EMPTY_REGION;
      this.whole.set(EMPTY_REGION, 0, 0);
    }
    return this;
  }

  /** Makes room for `count` more bytes. This may replace `region`. */
  ensure(count: number): void {
    if (this.length + count > this.region.length) this.grow(this.length + count);
  }

  /** Adds `count` bytes for the caller to fill, and returns where they start. */
  extend(count: number): number {
    this.ensure(count);
    this.length += count;
    return this.length - count;
  }

  uint8(value: number): this {
    const position = this.extend(1);
    this.region.view.setUint8(position, value);
    return this;
  }

  uint32(value: number): this {
    const position = this.extend(4);
    this.region.view.setUint32(position, value, true);
    return this;
  }

  uint64(value: number): this {
    return this.uint32(value >>> 0).uint32(Math.floor(value / 2 ** 32));
  }

  bigUint64(value: bigint): this {
    const position = this.extend(8);
    this.region.view.setBigUint64(position, value, true);
    return this;
  }

  varint(value: number): this {
    this.ensure(MAX_VARINT_BYTES);
    this.length = writeVarint(this.region.view, this.length, value);
    return this;
  }

  range(from: Region, start: number, length: number): this {
    const position = this.extend(length);
    copyBytes(from, start, length, this.region, position);
    return this;
  }

  slice(from: Slice): this {
    return this.range(from.region, from.start, from.length);
  }

  bytes(from: Uint8Array): this {
    const position = this.extend(from.length);
    this.region.bytes.set(from, position);
    return this;
  }

  /** A varint length, then the bytes. */
  sized(from: Uint8Array | string): this {
    const bytes = typeof from === 'string' ? Buffer.from(from) : from;
    return this.varint(bytes.length).bytes(bytes);
  }

  /** All that was written, borrowed until the next change. */
  contents(): Slice {
    return this.whole.set(this.region, 0, this.length);
  }

  private grow(needed: number): void {
    // Doubling after one huge value would reserve as much again for a few trailing bytes.
    const doubled = this.region.length * 2;
    const larger = Region.allocate(Math.max(SMALLEST_BYTES, doubled, needed + (needed >>> 4)));
    copyBytes(this.region, 0, this.length, larger, 0);
    this.region = larger;
  }
}
