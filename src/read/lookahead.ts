import { Slice } from '../bytes/region.js';
import type { Family } from '../family.js';
import { hashForMemtable } from '../memtable/key-index.js';
import type { Memtable } from '../memtable/memtable.js';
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
      loaded ^= warmNewest(memtableWith(families[index] as Family, hashes[index]));
      families[index] = undefined;
    }
    this.loaded = loaded;
    this.count = 0;
  }
}

/** Loads the slot of `hash` in each memtable's index. It returns any number. */
export function warmSlots({ active, sealed }: Family, hash: number): number {
  let loaded = active === undefined ? 0 : active.index.warm(hash);
  for (let index = 0; index < sealed.length; index++) loaded ^= sealed[index].index.warm(hash);
  return loaded;
}

/** The newest memtable that may hold a key with this hash. */
export function memtableWith({ active, sealed }: Family, hash: number): Memtable | undefined {
  if (active?.index.mayContain(hash)) return active;
  for (let index = sealed.length - 1; index >= 0; index--)
    if (sealed[index].index.mayContain(hash)) return sealed[index];
  return undefined;
}

/** For what `memtableWith` has just returned. It returns any number. */
export function warmNewest(memtable: Memtable | undefined): number {
  const node = memtable?.index.found ?? 0;
  return node === 0 ? 0 : warmNode((memtable as Memtable).index.segments, node);
}
