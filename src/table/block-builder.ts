import { ByteWriter } from '../bytes/byte-writer.js';
import { copyBytes, type Slice } from '../bytes/region.js';
import { writeVarint } from '../bytes/varint.js';

/** Three varints of 32 bits. */
const MAX_ENTRY_HEADER_BYTES = 15;

/** Builds the layout described in `block.ts`. Keys must come in order. */
export class BlockBuilder {
  entries = 0;
  private readonly out = new ByteWriter();
  private readonly restarts: number[] = [];
  private restartEntry = 0;
  private restartOffset = 0;
  private readonly previousKey = new ByteWriter();

  /** A restart comes after so many entries, or sooner after so many bytes. */
  constructor(
    private readonly restartInterval: number,
    private readonly restartBytes = Number.POSITIVE_INFINITY,
  ) {}

  /** The size that the block would have with one more entry, at most. */
  sizeWith(keyLength: number, valueLength: number): number {
    return this.out.length + 4 * (this.restarts.length + 2) + keyLength + valueLength + 8;
  }

  /** Borrowed until the next `add`. It outlasts `reset`. */
  lastKey(): Slice {
    return this.previousKey.contents();
  }

  add(key: Slice, value: Slice): void {
    const { out, previousKey } = this;
    let shared = 0;
    if (
      this.entries === 0 ||
      this.entries >= this.restartEntry + this.restartInterval ||
      out.length >= this.restartOffset + this.restartBytes
    ) {
      this.restarts.push(out.length);
      this.restartEntry = this.entries;
      this.restartOffset = out.length;
    } else shared = this.sharedLength(key);
    const unshared = key.length - shared;
    this.entries++;

    out.ensure(MAX_ENTRY_HEADER_BYTES + unshared + value.length);
    const region = out.region;
    let position = writeVarint(region.view, out.length, shared);
    position = writeVarint(region.view, position, unshared);
    position = writeVarint(region.view, position, value.length);
    copyBytes(key.region, key.start + shared, unshared, region, position);
    copyBytes(value.region, value.start, value.length, region, position + unshared);
    out.length = position + unshared + value.length;

    previousKey.length = shared;
    previousKey.range(key.region, key.start + shared, unshared);
  }

  /** Borrowed until `reset`. */
  finish(): Slice {
    if (this.restarts.length === 0) this.restarts.push(0);
    for (const offset of this.restarts) this.out.uint32(offset);
    return this.out.uint32(this.restarts.length).contents();
  }

  reset(): void {
    this.out.reset();
    this.restarts.length = 0;
    this.entries = 0;
  }

  private sharedLength(key: Slice): number {
    const previous = this.previousKey.region.view;
    const view = key.region.view;
    const limit = Math.min(key.length, this.previousKey.length);
    let shared = 0;
    while (shared + 4 <= limit && previous.getInt32(shared, true) === view.getInt32(key.start + shared, true))
      shared += 4;
    while (shared < limit && previous.getUint8(shared) === view.getUint8(key.start + shared)) shared++;
    return shared;
  }
}
