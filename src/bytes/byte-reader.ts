import { corruption } from '../errors.js';
import { EMPTY_REGION, type Region, type Slice } from './region.js';
import { MAX_VARINT_BYTES } from './varint.js';

/** Reads untrusted bytes in order. Going past the end throws `CORRUPTION`. Numbers are little-endian. */
export class ByteReader {
  region: Region = EMPTY_REGION;
  position = 0;
  end = 0;

  static over(slice: Slice): ByteReader {
    return new ByteReader().reset(slice.region, slice.start, slice.start + slice.length);
  }

  reset(region: Region, start: number, end: number): this {
    this.region = region;
    this.position = start;
    this.end = end;
    return this;
  }

  get done(): boolean {
    return this.position >= this.end;
  }

  /** Steps over `count` bytes and returns where they start. */
  skip(count: number): number {
    const start = this.position;
    if (count > this.end - start) throw corruption('a field runs past the end of its record');
    this.position = start + count;
    return start;
  }

  uint8(): number {
    return this.region.view.getUint8(this.skip(1));
  }

  uint32(): number {
    return this.region.view.getUint32(this.skip(4), true);
  }

  /** Exact up to 2⁵³. */
  uint64(): number {
    return this.uint32() + this.uint32() * 2 ** 32;
  }

  /** Exact up to 2⁵³. */
  varint(): number {
    const first = this.uint8();
    return first < 0x80 ? first : this.longVarint(first);
  }

  bigUint64(): bigint {
    return this.region.view.getBigUint64(this.skip(8), true);
  }

  signedVarint(): number {
    const folded = this.varint();
    return folded % 2 === 0 ? folded / 2 : -(folded + 1) / 2;
  }

  /** Points `into` at a field made of a varint length and that many bytes. */
  sized(into: Slice): Slice {
    const length = this.varint();
    return into.set(this.region, this.skip(length), length);
  }

  /** Like `sized`, as a copy. */
  sizedBytes(): Uint8Array {
    const start = this.skip(this.varint());
    return new Uint8Array(this.region.bytes.subarray(start, this.position));
  }

  sizedText(): string {
    const start = this.skip(this.varint());
    return this.region.bytes.toString('utf8', start, this.position);
  }

  private longVarint(first: number): number {
    // Lengths end within 28 bits. Integer operators keep them small integers for V8.
    let value = first & 0x7f;
    for (let count = 1; count < MAX_VARINT_BYTES; count++) {
      const byte = this.uint8();
      value = count < 4 ? value | ((byte & 0x7f) << (7 * count)) : value + (byte & 0x7f) * 2 ** (7 * count);
      if (byte < 0x80) return value;
    }
    throw corruption('a number is longer than 64 bits');
  }
}
