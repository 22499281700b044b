import { compareSlices, Slice } from '../bytes/region.js';
import { endsBefore } from '../key-range.js';
import { newestFirst, type RangeTombstone, RangeTombstones } from '../range-tombstones.js';
import type { Table } from '../table/table.js';
import type { Retention } from './retention.js';

/** The range deletions among a job's inputs: what they hide, and what of them goes to which output. */
export class JobTombstones {
  private readonly all: RangeTombstones;
  /** By start. */
  private unwritten: RangeTombstone[];

  constructor(
    found: readonly RangeTombstone[],
    private readonly retention: Retention,
  ) {
    const widestFirst = found.toSorted(
      (a, b) => compareSlices(a.start, b.start) || compareSlices(b.end, a.end) || newestFirst(a, b),
    );
    // Trimming a queue deletes from one start again and again, and only the last of those is needed.
    let widest: RangeTombstone | undefined;
    const needed = widestFirst.filter((tombstone) => {
      if (widest === undefined || compareSlices(tombstone.end, widest.end) > 0) widest = tombstone;
      return widest === tombstone || !this.hides(widest, tombstone);
    });
    this.all = new RangeTombstones(needed);
    this.unwritten = needed.filter(({ sequence, time }) => !retention.isOldest(sequence, time));
  }

  get isEmpty(): boolean {
    return this.all.all.length === 0;
  }

  /** Newest first. */
  covering(key: Slice): RangeTombstone[] {
    const found: RangeTombstone[] = [];
    this.all.collect(key, found);
    return found.sort(newestFirst);
  }

  /** Whether no read can see any entry of the table, which then need not be read. Not for timestamps. */
  hidesAllOf(table: Table): boolean {
    const { retention } = this;
    const { smallestSequence, largestSequence } = table.meta;
    return this.covering(table.smallestKey).some(
      ({ end, sequence }) =>
        endsBefore(table, end) &&
        sequence > largestSequence &&
        retention.firstReaderOf(sequence) === retention.firstReaderOf(smallestSequence),
    );
  }

  /** The parts that lie before `cut`, which is borrowed. With no cut, all that is left. */
  takeBefore(cut: Slice | undefined): RangeTombstone[] {
    const { unwritten } = this;
    if (cut === undefined || unwritten.length === 0) return unwritten.splice(0);
    const at = Slice.over(cut.copy());
    const startsBefore = ({ start }: RangeTombstone): boolean => compareSlices(start, at) < 0;
    const endsAfter = ({ end }: RangeTombstone): boolean => compareSlices(end, at) > 0;
    this.unwritten = unwritten
      .filter(endsAfter)
      .map((part) => (startsBefore(part) ? { ...part, start: at } : part));
    return unwritten.filter(startsBefore).map((part) => (endsAfter(part) ? { ...part, end: at } : part));
  }

  private hides(over: RangeTombstone, under: RangeTombstone): boolean {
    const { retention } = this;
    return (
      newestFirst(over, under) <= 0 &&
      retention.firstTimeOf(over.time) === retention.firstTimeOf(under.time) &&
      retention.firstReaderOf(over.sequence) <= retention.firstReaderOf(under.sequence)
    );
  }
}
