/** It remembers about as many blocks as an eighth of a large cache holds. */
const CACHE_BYTES_PER_SLOT = 32 * 1024;
const MIN_SLOTS = 2048;
const MAX_SLOTS = 2 ** 20;
const SLOTS_PER_SET = 4;
/** One block in so many is let in anyway, or a loop longer than it remembers would never be cached. */
const LUCKY_TRY = 32;

/**
 * Lets a block into a full cache only when it is missed for the second time in a while. Most blocks that
 * gets miss are not read again before they are evicted, and caching one costs as much as reading it.
 * Blocks are known by a well-mixed hash.
 */
export class Doorkeeper {
  /** The low bits of a hash pick a set, which has the high bits of the last that were turned away, newest first. */
  private tags = new Uint16Array(SLOTS_PER_SET);
  private tries = 0;

  admits(hash: number, cacheBytes: number): boolean {
    if (this.hasTurnedAway(hash)) return true;
    // By chance and not in turn, which could fall in step with the loop.
    this.tries = (this.tries + 1) | 0;
    if (Math.imul(hash ^ this.tries, 0x9e3779b1) >>> 0 < 2 ** 32 / LUCKY_TRY) return true;
    const wanted = Math.max(MIN_SLOTS, Math.min(MAX_SLOTS, cacheBytes / CACHE_BYTES_PER_SLOT));
    if (this.tags.length < wanted) this.tags = new Uint16Array(2 ** Math.ceil(Math.log2(wanted)));
    const { tags } = this;
    const set = this.setOf(hash);
    for (let slot = set + SLOTS_PER_SET - 1; slot > set; slot--) tags[slot] = tags[slot - 1];
    tags[set] = tagOf(hash);
    return false;
  }

  /** Of late. */
  hasTurnedAway(hash: number): boolean {
    const set = this.setOf(hash);
    for (let slot = set; slot < set + SLOTS_PER_SET; slot++) if (this.tags[slot] === tagOf(hash)) return true;
    return false;
  }

  private setOf(hash: number): number {
    return Math.imul(hash, SLOTS_PER_SET) & (this.tags.length - 1);
  }
}

/** Never 0, which marks a free slot. */
function tagOf(hash: number): number {
  return (hash >>> 16) | 1;
}
