import { offsetOf, segmentOf } from '../bytes/address.js';
import type { Region, Slice } from '../bytes/region.js';
import type { ChunkSpace } from './chunk-space.js';

// Most reads do not find their key in a memtable, and learning that from the skip list costs a dozen
// cache misses. This Bloom filter says so in one or two. A memtable's final size is not known, so
// the filter is a series of ever larger tiers, each for the keys that came while it was the newest.
// A key sets four bits of one word.

const FILTER_PAGE_BYTES = 128;
const PAGE_WORDS = FILTER_PAGE_BYTES / 4;
const KEYS_PER_PAGE = 64;
const GROWTH = 8;
/** The first tier is one page. Later ones take their pages in runs of this many. */
const PAGES_PER_RUN = 8;

export function hashForMemtable(key: Slice): number {
  const view = key.region.view;
  const end = key.start + key.length;
  let hash = key.length;
  let at = key.start;
  for (; at + 4 <= end; at += 4) {
    hash = Math.imul(hash ^ view.getInt32(at, true), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  for (; at < end; at++) hash = Math.imul(hash ^ view.getUint8(at), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return hash ^ (hash >>> 13);
}

function bitsOf(hash: number): number {
  const mixed = Math.imul(hash, 0xc2b2ae35);
  return (1 << (mixed >>> 27)) | (1 << (mixed >>> 22)) | (1 << (mixed >>> 17)) | (1 << (mixed >>> 12));
}

interface Tier {
  /** The addresses of equal runs of memory, which together hold a power of two of words. */
  readonly runs: readonly number[];
  readonly wordMask: number;
}

const RUN_WORDS = PAGES_PER_RUN * PAGE_WORDS;

export class KeyFilter {
  private readonly tiers: Tier[] = [];
  private keysLeft = 0;
  /** It could not grow, and now lets every key through. */
  private isGivenUp = false;

  constructor(
    private readonly segments: readonly Region[],
    private readonly space: ChunkSpace,
  ) {}

  get tierCount(): number {
    return this.tiers.length;
  }

  add(hash: number): void {
    if (this.keysLeft === 0 && !this.grow()) return;
    this.keysLeft--;
    const tier = this.tiers[this.tiers.length - 1];
    const word = hash & tier.wordMask;
    const run = tier.runs[(word / RUN_WORDS) | 0];
    const view = this.segments[segmentOf(run)].view;
    const at = offsetOf(run) + 4 * (word % RUN_WORDS);
    view.setInt32(at, view.getInt32(at, true) | bitsOf(hash), true);
  }

  mayContain(hash: number): boolean {
    const bits = bitsOf(hash);
    for (const tier of this.tiers) {
      const word = hash & tier.wordMask;
      const run = tier.runs[(word / RUN_WORDS) | 0];
      if (
        (this.segments[segmentOf(run)].view.getInt32(offsetOf(run) + 4 * (word % RUN_WORDS), true) & bits) ===
        bits
      )
        return true;
    }
    return this.isGivenUp;
  }

  /** Drops the newest tiers, whose keys and memory have been taken back. */
  truncate(tierCount: number): void {
    if (tierCount === this.tiers.length) return;
    this.tiers.length = tierCount;
    this.keysLeft = 0;
  }

  private grow(): boolean {
    const pages = GROWTH ** this.tiers.length;
    const runBytes = Math.min(pages, PAGES_PER_RUN) * FILTER_PAGE_BYTES;
    const runs: number[] = [];
    while (runs.length * PAGES_PER_RUN < pages && !this.isGivenUp) {
      const run = this.space.zeroed(this.space.take(runBytes), runBytes);
      if (run === 0) this.isGivenUp = true;
      runs.push(run);
    }
    if (this.isGivenUp) return false;
    this.tiers.push({ runs, wordMask: pages * PAGE_WORDS - 1 });
    this.keysLeft = pages * KEYS_PER_PAGE;
    return true;
  }
}
