import { CACHE_LINE_BYTES, Prefetcher } from '../bytes/prefetcher.js';
import type { Slice } from '../bytes/region.js';
import type { Family } from '../family.js';
import { hashForMemtable } from '../memtable/key-index.js';

/** More would push each other's lines out of the processor's first cache. */
export const GETS_AT_ONCE = 32;
/** They cover a node with a short key and value. */
const NODE_LINES = 3;

/**
 * Goes ahead of gets in any engines, and brings what they will read of the memtables into the
 * processor's cache. Each would wait for memory twice, and here those waits overlap. It changes nothing.
 */
export class Lookahead {
  private readonly prefetcher = new Prefetcher();
  private readonly families: (Family | undefined)[] = Array.from({ length: GETS_AT_ONCE });
  private readonly hashes = new Int32Array(GETS_AT_ONCE);
  private count = 0;

  /** `run` must follow in the same step of the thread. */
  add(family: Family, key: Slice): void {
    this.families[this.count] = family;
    this.hashes[this.count] = hashForMemtable(key);
    if (++this.count === GETS_AT_ONCE) this.run();
  }

  run(): void {
    const { families, hashes, count, prefetcher } = this;
    for (let index = 0; index < count; index++)
      foreseeSlots(families[index] as Family, hashes[index], prefetcher);
    prefetcher.run();
    for (let index = 0; index < count; index++) {
      foreseeNewest(families[index] as Family, hashes[index], prefetcher);
      families[index] = undefined;
    }
    prefetcher.run();
    this.count = 0;
  }
}

/** The slot of `hash` in each memtable's index. */
export function foreseeSlots({ active, sealed }: Family, hash: number, prefetcher: Prefetcher): void {
  active?.index?.foresee(hash, prefetcher);
  for (let at = 0; at < sealed.length; at++) sealed[at].index?.foresee(hash, prefetcher);
}

/** The newest node with this hash. Returns false if no memtable has a key with it. */
export function foreseeNewest({ active, sealed }: Family, hash: number, prefetcher: Prefetcher): boolean {
  for (let at = sealed.length; at >= 0; at--) {
    const index = (at === sealed.length ? active : sealed[at])?.index;
    if (index === undefined) continue;
    const node = index.guess(hash);
    for (let line = 0; node !== 0 && line < NODE_LINES; line++)
      prefetcher.addAddress(index.segments, node, line * CACHE_LINE_BYTES);
    if (node !== 0 || index.mayLack(hash)) return true;
  }
  return false;
}
