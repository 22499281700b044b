/**
 * A stretch of memory under two views: `bytes` for single bytes, system calls and long copies,
 * `view` for words. Hot code passes a region with offsets, so that it makes no view per entry.
 */
export class Region {
  readonly bytes: Buffer;
  readonly view: DataView;

  constructor(
    readonly memory: ArrayBufferLike,
    readonly start = 0,
    readonly length = memory.byteLength - start,
  ) {
    this.bytes = Buffer.from(memory, start, length);
    this.view = new DataView(memory, start, length);
  }

  /** Not zeroed. It has its `ArrayBuffer` to itself, which may therefore be transferred. */
  static allocate(length: number): Region {
    return new Region(Buffer.allocUnsafeSlow(length).buffer);
  }

  /** Aliases `bytes`. */
  static over(bytes: Uint8Array): Region {
    return new Region(bytes.buffer, bytes.byteOffset, bytes.length);
  }
}

export const EMPTY_REGION: Region = Region.allocate(0);

/** Borrowed bytes. Whoever hands one out says how long they stay valid. */
export class Slice {
  region: Region = EMPTY_REGION;
  start = 0;
  length = 0;

  /** Aliases `bytes`. */
  static over(bytes: Uint8Array): Slice {
    return new Slice().set(Region.over(bytes), 0, bytes.length);
  }

  set(region: Region, start: number, length: number): this {
    this.region = region;
    this.start = start;
    this.length = length;
    return this;
  }

  /** Lets go of the region, which may be large. */
  clear(): void {
    this.set(EMPTY_REGION, 0, 0);
  }

  /** A copy, which may share its memory with other small buffers. */
  toBuffer(): Buffer {
    const copy = Buffer.allocUnsafe(this.length);
    return this.length === 0
      ? copy
      : copy.fill(this.region.bytes.subarray(this.start, this.start + this.length));
  }

  /** A copy that has its memory to itself, so posting it to a thread clones nothing else. */
  copy(): Uint8Array {
    return new Uint8Array(this.region.bytes.subarray(this.start, this.start + this.length));
  }
}

/** Up to this length, a loop over words beats the call into native code. */
const SHORT_COPY_BYTES = 256;

/** The two ranges must not overlap. */
export function copyBytes(
  from: Region,
  fromStart: number,
  length: number,
  to: Region,
  toStart: number,
): void {
  if (length > SHORT_COPY_BYTES) {
    // `copy` and `set` move unaligned shared memory a byte at a time. `fill` is a plain `memcpy`.
    to.bytes.fill(new Uint8Array(from.memory, from.start + fromStart, length), toStart, toStart + length);
    return;
  }
  const source = from.view;
  const target = to.view;
  let done = 0;
  for (; done + 4 <= length; done += 4) {
    target.setInt32(toStart + done, source.getInt32(fromStart + done, true), true);
  }
  for (; done < length; done++) target.setUint8(toStart + done, source.getUint8(fromStart + done));
}

/** Unsigned bytewise order, in which a prefix sorts first. Negative, zero or positive. */
export function compareBytes(
  a: DataView,
  aStart: number,
  aLength: number,
  b: DataView,
  bStart: number,
  bLength: number,
): number {
  const common = Math.min(aLength, bLength);
  let done = 0;
  for (; done + 4 <= common; done += 4) {
    const left = a.getUint32(aStart + done);
    const right = b.getUint32(bStart + done);
    if (left !== right) return left < right ? -1 : 1;
  }
  for (; done < common; done++) {
    const difference = a.getUint8(aStart + done) - b.getUint8(bStart + done);
    if (difference !== 0) return difference;
  }
  return aLength - bLength;
}

export function compareSlices(a: Slice, b: Slice): number {
  return compareBytes(a.region.view, a.start, a.length, b.region.view, b.start, b.length);
}
