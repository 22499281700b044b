import { advance } from '../../src/bytes/address.js';
import { type Blocks, FREE, HEADER_BYTES, Word } from './blocks.js';

/** Up to 8 KiB each size has a list. Beyond, each doubling has four. */
const EXACT_LISTS = 128;
const LISTS = EXACT_LISTS + 64;
const BITMAP_WORDS = LISTS / 32;
export const FREE_LIST_WORDS = LISTS + BITMAP_WORDS;

function listOf(size: number): number {
  const units = size / HEADER_BYTES;
  if (units < EXACT_LISTS) return units;
  const power = 31 - Math.clz32(units);
  return EXACT_LISTS + (power - 7) * 4 + ((units >> (power - 2)) & 3);
}

/**
 * The free blocks by size. Taking the best fit reuses memory that has been touched, so the process
 * grows only as far as its data does. The caller holds the arena's lock.
 */
export class FreeLists {
  /** The rings, then a bit for each that is not empty. */
  constructor(
    private readonly words: Int32Array,
    private readonly blocks: Blocks,
  ) {}

  clear(): void {
    this.words.fill(0);
  }

  /** A block of `size`, or else the largest there is from `leastSize`, or 0. It is still marked free. */
  take(size: number, leastSize: number): number {
    const { blocks } = this;
    let block = this.findAtLeast(size);
    if (block === 0 && leastSize < size) block = this.findLargest();
    if (block === 0 || blocks.get(block, Word.size) < leastSize) return 0;
    this.unlist(block);
    const spare = blocks.get(block, Word.size) - size;
    if (spare > 0) {
      const rest = advance(block, size);
      blocks.set(rest, Word.size, spare);
      blocks.set(rest, Word.previousSize, size);
      blocks.setKind(rest, FREE);
      blocks.set(block, Word.size, size);
      this.list(rest);
    }
    return block;
  }

  /** Frees a block, joins it to free neighbours, and returns the result. */
  give(freed: number): number {
    const { blocks } = this;
    blocks.setKind(freed, FREE);
    const after = blocks.after(freed);
    if (after !== 0 && blocks.kindOf(after) === FREE) {
      this.unlist(after);
      blocks.set(freed, Word.size, blocks.get(freed, Word.size) + blocks.get(after, Word.size));
    }
    let block = blocks.before(freed);
    if (block !== 0 && blocks.kindOf(block) === FREE) {
      this.unlist(block);
      blocks.set(block, Word.size, blocks.get(block, Word.size) + blocks.get(freed, Word.size));
    } else block = freed;
    this.list(block);
    return block;
  }

  /** Enters a free block whose neighbours are not free. */
  list(block: number): void {
    const size = this.blocks.get(block, Word.size);
    const after = this.blocks.after(block);
    if (after !== 0) this.blocks.set(after, Word.previousSize, size);
    const index = listOf(size);
    this.words[index] = this.blocks.addToRing(this.words[index], block, Word.queueLinks);
    this.words[LISTS + (index >> 5)] |= 1 << (index & 31);
  }

  private unlist(block: number): void {
    const index = listOf(this.blocks.get(block, Word.size));
    this.words[index] = this.blocks.removeFromRing(this.words[index], block, Word.queueLinks);
    if (this.words[index] === 0) this.words[LISTS + (index >> 5)] &= ~(1 << (index & 31));
  }

  private findAtLeast(size: number): number {
    const own = listOf(size);
    const ring = this.words[own];
    if (ring !== 0) {
      // The newest is the hole that an eviction has just made for this request.
      const newest = this.blocks.get(ring, Word.queueLinks + 1);
      if (this.blocks.get(newest, Word.size) >= size) return newest;
    }
    for (let word = (own + 1) >> 5, mask = -1 << ((own + 1) & 31); word < BITMAP_WORDS; word++, mask = -1) {
      const bits = this.words[LISTS + word] & mask;
      if (bits !== 0) return this.words[word * 32 + 31 - Math.clz32(bits & -bits)];
    }
    return 0;
  }

  private findLargest(): number {
    for (let word = BITMAP_WORDS - 1; word >= 0; word--) {
      const bits = this.words[LISTS + word];
      if (bits !== 0) return this.words[word * 32 + 31 - Math.clz32(bits)];
    }
    return 0;
  }
}
