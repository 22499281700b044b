import { ByteWriter } from '../bytes/byte-writer.js';
import { EMPTY_REGION, Slice } from '../bytes/region.js';
import type { BlockCache } from '../environment.js';

/** Keeps one block in place for a cursor: pinned in the cache, or else as a copy of its own. */
export class HeldBlock {
  readonly bytes = new Slice();
  private cache: BlockCache | undefined = undefined;
  /** 0 for a copy. */
  pin = 0;
  private readonly own = new ByteWriter();

  /** Returns whether there is a pin to hold. */
  holdPin(cache: BlockCache, pin: number): boolean {
    this.cache = cache;
    this.pin = pin;
    return pin !== 0;
  }

  holdCopy(block: Slice): void {
    this.own.reset().slice(block);
    this.bytes.set(this.own.region, 0, block.length);
  }

  release(): void {
    if (this.pin !== 0) this.cache?.unpin(this.pin);
    this.pin = 0;
    this.own.reset();
    this.bytes.region = EMPTY_REGION;
  }
}
