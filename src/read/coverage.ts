import { compareSlices, Slice } from '../bytes/region.js';
import { findTable } from '../key-range.js';
import type { NewestSearch, RangeTombstone, RangeTombstones } from '../range-tombstones.js';
import { sees, type View } from './view.js';

const NO_KEY = new Slice();

/** Finds the range deletion that counts for a key: the newest of those that cover it and that the read sees. */
export class Coverage implements NewestSearch {
  /** Where the last one found lies, counting the overlay, the memtables and the runs from the newest. */
  source = 0;
  key = NO_KEY;
  found: RangeTombstone | undefined = undefined;
  private view: View | undefined = undefined;
  private sequence = 0;

  find(view: View, sequence: number, key: Slice): RangeTombstone | undefined {
    this.view = view;
    this.sequence = sequence;
    this.key = key;
    try {
      this.searchSources(view, key);
      return this.found;
    } finally {
      // It outlives the family, and must not keep that or its memory alive.
      this.view = undefined;
      this.key = NO_KEY;
      this.found = undefined;
    }
  }

  sees({ sequence, time }: RangeTombstone): boolean {
    return sees(this.view as View, this.sequence, sequence, time);
  }

  private searchSources({ family, overlay }: View, key: Slice): void {
    let source = 0;
    if (overlay !== undefined) this.search(overlay.memtable.tombstones, source++);
    if (family.active !== undefined) this.search(family.active.tombstones, source++);
    for (let index = family.sealed.length - 1; index >= 0; index--)
      this.search(family.sealed[index].tombstones, source++);
    if (!family.hasTombstoneTables) return;
    for (const run of family.tree.runs) {
      // RocksDB may spread one key over neighbouring tables.
      for (
        let index = findTable(run, key);
        index < run.length && compareSlices(run[index].smallestKey, key) <= 0;
        index++
      ) {
        if (run[index].meta.contents.rangeDeletions > 0) this.search(run[index].tombstones(), source);
      }
      source++;
    }
  }

  private search(tombstones: RangeTombstones | undefined, source: number): void {
    const before = this.found;
    tombstones?.findNewest(this);
    if (this.found !== before) this.source = source;
  }
}
