import { compareSlices, Slice } from '../bytes/region.js';
import type { Family } from '../family.js';
import type { Kernels } from '../kernels/kernels.js';
import { findTable } from '../key-range.js';
import { hashForMemtable } from '../memtable/key-index.js';
import { warmRestarts } from '../table/block.js';
import { HeldBlock } from '../table/held-block.js';
import { findSlot, slotCount, slotOffset, slotSize } from '../table/index-page.js';
import type { CacheUse, Table } from '../table/table.js';
import { GETS_AT_ONCE, IN_NO_MEMTABLE, NO_KEY, warmNewest, warmSlots } from './lookahead.js';

/**
 * - `unknown`: the get must search as usual.
 * - `nowhere`: no memtable or table holds the key.
 * - `block`: nothing newer than this block of this table holds it.
 */
type Place = 'unknown' | 'nowhere' | 'block';

/** Where a get will find its key. It is valid until the thread's step ends, or anything is written. */
export class Location {
  key = NO_KEY;
  place: Place = 'unknown';
  table: Table | undefined = undefined;
  /** The data block's number, and its handle. */
  block = 0;
  offset = 0;
  size = 0;

  memtableHash = 0;
  hashLow = 0;
  hashHigh = 0;
  nextRun = 0;
  page = 0;
}

/**
 * Finds the data blocks for several gets of one plain family. A get by itself waits for memory at
 * each filter, at the index and at the block. Here all take each of those steps together, and load
 * what it needs before any uses it, so that their waits overlap.
 */
export class Locator {
  /** What was loaded goes here, or the compiler would drop the loads. */
  loaded = 0;
  private readonly locations = Array.from({ length: GETS_AT_ONCE }, () => new Location());
  private count = 0;
  /** Those that have a filter to ask, and those that a filter has let through. */
  private readonly filtering = new Int32Array(GETS_AT_ONCE);
  private readonly passed = new Int32Array(GETS_AT_ONCE);
  private readonly use: CacheUse = { fill: true, isReuse: true };
  private readonly indexPage = new HeldBlock();
  private readonly peeked = new Slice();

  constructor(private readonly kernels: Kernels) {}

  get isFull(): boolean {
    return this.count === GETS_AT_ONCE;
  }

  /** The result is filled in by `run`, and borrowed until `clear`. */
  add(key: Slice): Location {
    const location = this.locations[this.count++];
    location.key = key;
    return location;
  }

  /** It never throws. A get that it could not help meets the same fault by itself, and reports it. */
  run(family: Family): void {
    try {
      const passed = this.askFilters(family, this.askMemtables(family));
      this.askIndexes(passed);
      this.warmBlocks(passed);
    } catch {
      this.clear();
    } finally {
      this.indexPage.release();
    }
  }

  clear(): void {
    for (let index = 0; index < this.count; index++) {
      const location = this.locations[index];
      location.key = NO_KEY;
      location.place = 'unknown';
      location.table = undefined;
    }
    this.count = 0;
  }

  /** Returns how many go on to the filters. */
  private askMemtables(family: Family): number {
    const { locations, count, kernels } = this;
    let loaded = 0;
    let filtering = 0;
    for (let index = 0; index < count; index++) {
      const location = locations[index];
      location.memtableHash = hashForMemtable(location.key);
      loaded ^= warmSlots(family, location.memtableHash);
    }
    for (let index = 0; index < count; index++) {
      const location = locations[index];
      const newest = warmNewest(family, location.memtableHash);
      loaded ^= newest;
      if (newest !== IN_NO_MEMTABLE) continue;
      const { key } = location;
      kernels.hashKey(key.region.view, key.start, key.length);
      location.hashLow = kernels.hashLow;
      location.hashHigh = kernels.hashHigh;
      location.nextRun = 0;
      if (toNextTable(location, family)) this.filtering[filtering++] = index;
    }
    this.loaded = loaded;
    return filtering;
  }

  /** Returns how many have passed one. */
  private askFilters(family: Family, count: number): number {
    const { locations, filtering } = this;
    let passed = 0;
    for (let left = count; left > 0; ) {
      for (let at = 0; at < left; at++) {
        const { table, hashLow } = locations[filtering[at]];
        this.loaded ^= (table as Table).warmFilter(hashLow);
      }
      for (let at = left - 1; at >= 0; at--) {
        const location = locations[filtering[at]];
        const { table, key, hashLow, hashHigh } = location;
        if ((table as Table).mayContain(key, hashLow, hashHigh, this.use))
          this.passed[passed++] = filtering[at];
        else if (toNextTable(location, family)) continue;
        filtering[at] = filtering[--left];
      }
    }
    return passed;
  }

  private askIndexes(count: number): void {
    const { locations, passed, indexPage } = this;
    for (let at = 0; at < count; at++) {
      const location = locations[passed[at]];
      const table = location.table as Table;
      const layout = table.layout();
      location.page = findSlot(layout.pageKeys, location.key);
      this.loaded ^= table.cached.warm(layout.firstIndexNumber + location.page, 0);
    }
    for (let at = 0; at < count; at++) {
      const location = locations[passed[at]];
      const table = location.table as Table;
      const layout = table.layout();
      if (location.page === layout.indexPageCount) continue;
      const firstBlock = table.holdIndexPage(layout, location.page, indexPage, this.use);
      const slot = findSlot(indexPage.bytes, location.key);
      if (slot === slotCount(indexPage.bytes)) continue;
      location.place = 'block';
      location.block = firstBlock + slot;
      location.offset = slotOffset(indexPage.bytes, slot);
      location.size = slotSize(indexPage.bytes, slot);
    }
  }

  /** A block's header leads to its end, and that to its restarts. */
  private warmBlocks(count: number): void {
    const { locations, passed, peeked } = this;
    let loaded = 0;
    for (let at = 0; at < count; at++) {
      const { table, block } = locations[passed[at]];
      loaded ^= (table as Table).warmDataBlock(block);
    }
    for (let at = 0; at < count; at++) {
      const { table, block } = locations[passed[at]];
      if ((table as Table).peekDataBlock(block, peeked)) loaded ^= warmRestarts(peeked);
    }
    this.loaded = loaded;
  }
}

/** Returns false if no further table's range has the key. */
function toNextTable(location: Location, { tree: { runs } }: Family): boolean {
  while (location.nextRun < runs.length) {
    const run = runs[location.nextRun++];
    const index = findTable(run, location.key);
    if (index === run.length || compareSlices(run[index].smallestKey, location.key) > 0) continue;
    location.table = run[index];
    return true;
  }
  location.place = 'nowhere';
  return false;
}
