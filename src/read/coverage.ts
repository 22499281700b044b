import { compareSlices, type Slice } from '../bytes/region.js';
import { findTable } from '../key-range.js';
import type { RangeTombstone, RangeTombstones } from '../range-tombstones.js';
import { sees, type View } from './view.js';

/** Finds the range deletion that counts for a key: the newest of those that cover it and that the read sees. */
export class Coverage {
  /** Where the last one found lies, counting the overlay, the memtables and the runs from the newest. */
  source = 0;
  private readonly covering: RangeTombstone[] = [];

  find(view: View, sequence: number, key: Slice): RangeTombstone | undefined {
    const { family, overlay } = view;
    let best: RangeTombstone | undefined;
    let source = 0;
    const consider = (tombstones: RangeTombstones | undefined): void => {
      tombstones?.collect(key, this.covering);
      for (const found of this.covering) {
        if (!sees(view, sequence, found.sequence, found.time)) continue;
        if (
          best !== undefined &&
          (found.time < best.time || (found.time === best.time && found.sequence < best.sequence))
        )
          continue;
        best = found;
        this.source = source;
      }
      this.covering.length = 0;
      source++;
    };
    if (overlay !== undefined) consider(overlay.memtable.tombstones);
    if (family.active !== undefined) consider(family.active.tombstones);
    for (let index = family.sealed.length - 1; index >= 0; index--) consider(family.sealed[index].tombstones);
    if (!family.hasTombstoneTables) return best;
    for (const run of family.tree.runs) {
      const first = source;
      // RocksDB may spread one key over neighbouring tables.
      for (
        let index = findTable(run, key);
        index < run.length && compareSlices(run[index].smallestKey, key) <= 0;
        index++
      ) {
        if (run[index].meta.contents.rangeDeletions > 0) consider(run[index].tombstones());
        source = first;
      }
      source = first + 1;
    }
    return best;
  }
}
