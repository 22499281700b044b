import type { Prefetcher } from '../bytes/prefetcher.js';
import type { Slice } from '../bytes/region.js';
import type { BlockCache } from '../environment.js';
import type { HeldBlock } from './held-block.js';

/** One table's share of the block cache. It remembers what it has put there, to take it out again. */
export class CachedBlocks {
  private readonly id: number;
  /** A bit for each block that may be in either tier. */
  private marks: Uint8Array | undefined = undefined;
  /** How many blocks the table has. Set before the first is kept. */
  count = 0;

  constructor(private readonly cache: BlockCache | undefined) {
    this.id = cache?.newFileId() ?? 0;
  }

  /** Returns whether `held` now holds the block. */
  find(number: number, held: HeldBlock, isReuse: boolean): boolean {
    const cache = this.cache;
    held.release();
    return cache !== undefined && held.holdPin(cache, cache.pin(this.id, number, held.bytes, isReuse));
  }

  /** Makes `held` hold the block, in the cache if it has room. */
  keep(number: number, block: Slice, held: HeldBlock, isMetadata: boolean): void {
    const cache = this.cache;
    if (
      cache !== undefined &&
      held.holdPin(cache, cache.insert(this.id, number, block, held.bytes, isMetadata))
    )
      this.mark(number);
    else held.holdCopy(block);
  }

  /** See `BlockCache` for these four. */
  foreseeBucket(number: number, prefetcher: Prefetcher): void {
    this.cache?.foreseeBucket(this.id, number, prefetcher);
  }

  foreseeBlock(number: number, prefetcher: Prefetcher): void {
    this.cache?.foreseeBlock(this.id, number, prefetcher);
  }

  seemsToHave(number: number): boolean {
    return this.cache?.seemsToHave(this.id, number) ?? false;
  }

  admits(number: number): boolean {
    return this.cache?.admits(this.id, number) ?? false;
  }

  findCompressed(number: number, into: Slice): Slice | undefined {
    return this.cache?.findCompressed(this.id, number, into) ? into : undefined;
  }

  keepCompressed(number: number, stored: Slice): void {
    if (this.cache?.keepCompressed(this.id, number, stored)) this.mark(number);
  }

  eraseAll(): void {
    const marks = this.marks ?? [];
    for (let number = 0; number < marks.length * 8; number++) {
      if (marks[number >> 3] & (1 << (number & 7))) this.cache?.erase(this.id, number);
    }
    this.marks = undefined;
  }

  private mark(number: number): void {
    this.marks ??= new Uint8Array(Math.ceil(this.count / 8));
    this.marks[number >> 3] |= 1 << (number & 7);
  }
}
