import { CACHE_LINE_BYTES, Prefetcher } from '../bytes/prefetcher.js';
import { compareSlices, type Slice } from '../bytes/region.js';
import type { BlockCache } from '../environment.js';
import type { Family } from '../family.js';
import type { Kernels } from '../kernels/kernels.js';
import { findTable } from '../key-range.js';
import { hashForMemtable } from '../memtable/key-index.js';
import { foreseeRestarts } from '../table/block.js';
import type { FilterShortcut } from '../table/filter-shortcut.js';
import { findSlot, foreseeHeads, foreseeSlot, slotCount, slotOffset, slotSize } from '../table/index-page.js';
import type { CacheUse, Table } from '../table/table.js';
import type { TableLayout } from '../table/table-layout.js';
import { Location, LocationList } from './location.js';

/** More would push each other's lines out of the processor's first cache. */
const GETS_AT_ONCE = 32;
/** They cover a memtable's node with a short key and value. */
const NODE_LINES = 3;
/** Pinned blocks cannot make room for a neighbour's writes. Past this, gets find their blocks alone. */
const MAX_HELD_BYTES = 160 * 1024;

/**
 * Finds the entries for several gets of one plain family. A get by itself waits for memory a dozen
 * times, from the filters through the index to the block. Here all take each of those steps together,
 * and each step ends by prefetching what the next one reads, so that their waits overlap.
 */
export class Locator {
  private readonly locations = Array.from({ length: GETS_AT_ONCE }, () => new Location());
  private count = 0;
  /** Those that have a filter to ask, and those that a filter has let through. */
  private readonly filtering = new LocationList(this.locations);
  private readonly passed = new LocationList(this.locations);
  private readonly use: CacheUse = { fill: true, isReuse: true, isPointRead: true };
  private readonly prefetcher = new Prefetcher();

  constructor(private readonly kernels: Kernels) {}

  get isFull(): boolean {
    return this.count === GETS_AT_ONCE;
  }

  /** The result is filled in by `run`, and borrowed until `clear`, which lets go of its block. */
  add(key: Slice): Location {
    const location = this.locations[this.count++];
    location.key = key;
    return location;
  }

  /** It never throws. A get that it could not help meets the same fault by itself, and reports it. */
  run(family: Family, cache: BlockCache): void {
    this.filtering.count = 0;
    this.passed.count = 0;
    try {
      this.askMemtables(family);
      while (this.filtering.count > 0) this.askFilters(family, cache);
      if (this.passed.count === 0) return;
      this.holdIndexPages();
      this.searchIndexPages();
      this.holdCachedBlocks();
      this.searchBlocks();
    } catch {
      this.clear();
    } finally {
      this.prefetcher.run();
    }
  }

  clear(): void {
    for (let index = 0; index < this.count; index++) this.locations[index].clear();
    this.count = 0;
  }

  private askMemtables(family: Family): void {
    const { locations, count, kernels, prefetcher } = this;
    for (let index = 0; index < count; index++) {
      const location = locations[index];
      location.memtableHash = hashForMemtable(location.key);
      foreseeSlots(family, location.memtableHash, prefetcher);
    }
    prefetcher.run();
    for (let index = 0; index < count; index++) {
      const location = locations[index];
      if (foreseeNewest(family, location.memtableHash, prefetcher)) continue;
      location.nextRun = 0;
      if (!toNextTable(location, family)) continue;
      const { key } = location;
      kernels.hashKey(key.region.view, key.start, key.length);
      location.hashLow = kernels.hashLow;
      location.hashHigh = kernels.hashHigh;
      this.filtering.add(index);
    }
  }

  /** Each asks one filter. */
  private askFilters(family: Family, cache: BlockCache): void {
    const { filtering } = this;
    const areProbesSound = this.probeUnpinned(cache);
    for (let at = filtering.count - 1; at >= 0; at--) {
      const location = filtering.at(at);
      const { table, key, hashLow, hashHigh } = location;
      const mayBeInTable =
        areProbesSound && location.filterLine !== 0
          ? location.mayBeInTable
          : (table as Table).mayContain(key, hashLow, hashHigh, this.use, false);
      if (mayBeInTable) this.passed.add(filtering.removeAt(at));
      else if (!toNextTable(location, family)) filtering.removeAt(at);
    }
  }

  /** Goes by the filters' shortcuts where it can. Returns false if a page may have left meanwhile. */
  private probeUnpinned(cache: BlockCache): boolean {
    const { filtering, prefetcher } = this;
    const { segments } = cache;
    const epoch = cache.metadataEpoch();
    for (let at = 0; at < filtering.count; at++) {
      const location = filtering.at(at);
      location.filterLine = (location.table as Table).findFilterLine(location.hashLow, epoch);
      if (location.filterLine !== 0) prefetcher.addAddress(segments, location.filterLine);
    }
    prefetcher.run();
    let probes = 0;
    for (let at = 0; at < filtering.count; at++) {
      const location = filtering.at(at);
      if (location.filterLine === 0) continue;
      const shortcut = (location.table as Table).shortcut as FilterShortcut;
      location.mayBeInTable = shortcut.probe(location.filterLine, location.hashHigh);
      probes++;
    }
    return cache.confirmReads(epoch, probes);
  }

  private holdIndexPages(): void {
    const { passed, prefetcher } = this;
    for (let at = passed.count - 1; at >= 0; at--) {
      const location = passed.at(at);
      const table = location.table as Table;
      const layout = table.layout();
      location.layout = layout;
      location.page = findSlot(layout.pageKeys, location.key);
      // The entries of an ingested table do not have their sequence.
      if (location.page === layout.indexPageCount || layout.properties.isExternal) passed.removeAt(at);
      else table.cached.foreseeBucket(layout.firstIndexNumber + location.page, prefetcher);
    }
    prefetcher.run();
    for (let at = 0; at < passed.count; at++) {
      const { table, layout, page } = passed.at(at);
      (table as Table).cached.foreseeBlock((layout as TableLayout).firstIndexNumber + page, prefetcher);
    }
    prefetcher.run();
    let heldBytes = 0;
    for (let at = 0; at < passed.count; at++) {
      const location = passed.at(at);
      const { table, layout, page, held } = location;
      location.block = (table as Table).holdIndexPage(layout as TableLayout, page, held, this.use);
      foreseeHeads(held.bytes, prefetcher);
      heldBytes += held.bytes.length;
      if (heldBytes >= MAX_HELD_BYTES) passed.count = at + 1;
    }
    prefetcher.run();
  }

  private searchIndexPages(): void {
    const { passed, prefetcher } = this;
    for (let at = passed.count - 1; at >= 0; at--) {
      const location = passed.at(at);
      const page = location.held.bytes;
      location.slot = findSlot(page, location.key);
      location.block += location.slot;
      if (location.slot === slotCount(page)) passed.removeAt(at);
      else (location.table as Table).cached.foreseeBucket(dataNumberOf(location), prefetcher);
    }
    prefetcher.run();
    for (let at = 0; at < passed.count; at++) {
      const location = passed.at(at);
      (location.table as Table).cached.foreseeBlock(dataNumberOf(location), prefetcher);
      foreseeSlot(location.held.bytes, location.slot, prefetcher);
    }
    prefetcher.run();
  }

  /** A block that is not in the cache is left to its get, since another of them may bring it in first. */
  private holdCachedBlocks(): void {
    const { passed, prefetcher } = this;
    let heldBytes = 0;
    for (let at = passed.count - 1; at >= 0; at--) {
      const location = passed.at(at);
      const { held } = location;
      const { cached } = location.table as Table;
      const number = dataNumberOf(location);
      location.place = 'block';
      location.offset = slotOffset(held.bytes, location.slot);
      location.size = slotSize(held.bytes, location.slot);
      held.release();
      if (heldBytes < MAX_HELD_BYTES && cached.seemsToHave(number) && cached.find(number, held, true)) {
        foreseeRestarts(held.bytes, prefetcher);
        heldBytes += held.bytes.length;
      } else passed.removeAt(at);
    }
    prefetcher.run();
  }

  private searchBlocks(): void {
    const { passed, prefetcher } = this;
    for (let at = 0; at < passed.count; at++) {
      const location = passed.at(at);
      location.place = 'cached';
      location.entries.open(location.held.bytes);
      location.entries.beginSeek();
    }
    while (passed.count > 0) {
      for (let at = 0; at < passed.count; at++) passed.at(at).entries.foreseeStep(prefetcher);
      prefetcher.run();
      for (let at = passed.count - 1; at >= 0; at--) {
        const { entries, key } = passed.at(at);
        if (!entries.narrowSeek(key)) passed.removeAt(at);
      }
    }
  }
}

/** The slot of `hash` in each memtable's index. */
function foreseeSlots({ active, sealed }: Family, hash: number, prefetcher: Prefetcher): void {
  active?.index?.foresee(hash, prefetcher);
  for (let at = 0; at < sealed.length; at++) sealed[at].index?.foresee(hash, prefetcher);
}

/** The newest node with this hash. Returns false if no memtable has a key with it. */
function foreseeNewest({ active, sealed }: Family, hash: number, prefetcher: Prefetcher): boolean {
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

function dataNumberOf({ layout, block }: Location): number {
  return (layout as TableLayout).firstDataNumber + block;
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
