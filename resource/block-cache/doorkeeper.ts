/** It remembers about as many blocks as an eighth of a large cache holds. */
const CACHE_BYTES_PER_SLOT = 32 * 1024;
const MIN_SLOTS = 2048;
const MAX_SLOTS = 2 ** 20;
/** One block in so many is let in anyway, or a loop longer than it remembers would never be cached. */
const LUCKY_TRY = 32;

/**
 * Lets a block into a full cache only when it is missed for the second time in a while. Most blocks that
 * gets miss are not read again before they are evicted, and caching one costs as much as reading it.
 */
export class Doorkeeper {
  /** By the low bits of a hash, the rest of the last one that was turned away. */
  private tags = new Uint16Array(0);
  private refusals = 0;

  /** `hash` is well mixed. */
  admits(hash: number, cacheBytes: number): boolean {
    const wanted = Math.max(MIN_SLOTS, Math.min(MAX_SLOTS, cacheBytes / CACHE_BYTES_PER_SLOT));
    if (this.tags.length < wanted) this.tags = new Uint16Array(2 ** Math.ceil(Math.log2(wanted)));
    const slot = hash & (this.tags.length - 1);
    const tag = (hash >>> 16) | 1;
    if (this.tags[slot] === tag) return true;
    this.tags[slot] = tag;
    // By chance and not in turn, which could fall in step with the loop.
    this.refusals = (this.refusals + 1) | 0;
    return Math.imul(hash ^ this.refusals, 0x9e3779b1) >>> 0 < 2 ** 32 / LUCKY_TRY;
  }
}
