import { compareSlices, type Slice } from './bytes/region.js';

/** One `deleteRange`. It acts on each key in its range like a delete with its time and sequence. */
export interface RangeTombstone {
  /** User keys, without a time. They stay valid for as long as the memtable or the table does. */
  readonly start: Slice;
  /** Excluded. */
  readonly end: Slice;
  readonly sequence: number;
  /** 0 in a family without timestamps. */
  readonly time: bigint;
}

/** The range deletions of one memtable, table or job, which may overlap. */
export class RangeTombstones {
  /** By start. */
  private readonly sorted: RangeTombstone[];
  /** `sorted` is read as a balanced tree. For each node, the furthest end at or below it. */
  private reach: Slice[] | undefined = undefined;

  constructor(tombstones: readonly RangeTombstone[] = []) {
    this.sorted = tombstones.toSorted((a, b) => compareSlices(a.start, b.start));
  }

  /** By start. */
  get all(): readonly RangeTombstone[] {
    return this.sorted;
  }

  add(tombstone: RangeTombstone): void {
    const before = this.sorted.findLastIndex(({ start }) => compareSlices(start, tombstone.start) <= 0);
    this.sorted.splice(before + 1, 0, tombstone);
    this.reach = undefined;
  }

  /** Appends those that cover `key` to `found`, in no order. */
  collect(key: Slice, found: RangeTombstone[]): void {
    if (this.reach === undefined) {
      this.reach = new Array(this.sorted.length);
      this.measure(this.reach, 0, this.sorted.length);
    }
    this.search(this.reach, 0, this.sorted.length, key, found);
  }

  private measure(reach: Slice[], low: number, high: number): Slice | undefined {
    if (low >= high) return undefined;
    const middle = (low + high) >>> 1;
    const further = (a: Slice, b: Slice | undefined): Slice => (b && compareSlices(b, a) > 0 ? b : a);
    const withLeft = further(this.sorted[middle].end, this.measure(reach, low, middle));
    reach[middle] = further(withLeft, this.measure(reach, middle + 1, high));
    return reach[middle];
  }

  private search(
    reach: readonly Slice[],
    low: number,
    high: number,
    key: Slice,
    found: RangeTombstone[],
  ): void {
    const middle = (low + high) >>> 1;
    if (low >= high || compareSlices(reach[middle], key) <= 0) return;
    this.search(reach, low, middle, key, found);
    const tombstone = this.sorted[middle];
    if (compareSlices(tombstone.start, key) > 0) return;
    if (compareSlices(key, tombstone.end) < 0) found.push(tombstone);
    this.search(reach, middle + 1, high, key, found);
  }
}
