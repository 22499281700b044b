import { Slice } from '../bytes/region.js';
import type { Family } from '../family.js';
import { hashForMemtable } from '../memtable/key-index.js';
import { warmNode } from '../memtable/node.js';

/** About as many loads as a processor keeps in flight. */
export const GETS_AT_ONCE = 32;
export const NO_KEY: Slice = new Slice();

/**
 * Goes ahead of gets in any engines, and brings what they will read of the memtables into the
 * processor's cache. Each would wait for memory twice, and here those waits overlap. It changes nothing.
 */
export class Lookahead {
  /** What was loaded goes here, or the compiler would drop the loads. */
  loaded = 0;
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
    const { families, hashes, count } = this;
    let loaded = 0;
    for (let index = 0; index < count; index++) loaded ^= warmSlots(families[index] as Family, hashes[index]);
    for (let index = 0; index < count; index++) {
      loaded ^= warmNewest(families[index] as Family, hashes[index]);
      families[index] = undefined;
    }
    this.loaded = loaded;
    this.count = 0;
  }
}

/** Loads the slot of `hash` in each memtable's index. It returns any number. */
export function warmSlots({ active, sealed }: Family, hash: number): number {
  let loaded = active?.index?.warm(hash) ?? 0;
  for (let at = 0; at < sealed.length; at++) loaded ^= sealed[at].index?.warm(hash) ?? 0;
  return loaded;
}

export const IN_NO_MEMTABLE = -1;

/** Loads the newest node with this hash. It returns `IN_NO_MEMTABLE` if no key has it, and else any byte. */
export function warmNewest({ active, sealed }: Family, hash: number): number {
  for (let at = sealed.length; at >= 0; at--) {
    const index = (at === sealed.length ? active : sealed[at])?.index;
    if (index === undefined) continue;
    const node = index.guess(hash);
    if (node !== 0) return warmNode(index.segments, node) & 0xff;
    if (index.mayLack(hash)) return 0;
  }
  return IN_NO_MEMTABLE;
}
