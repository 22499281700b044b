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

/** A search for the newest range deletion that covers `key` and that a read sees. */
export interface NewestSearch {
  readonly key: Slice;
  /** The best so far. Only a newer one replaces it. */
  found: RangeTombstone | undefined;
  sees(tombstone: RangeTombstone): boolean;
}

export function newestFirst(a: RangeTombstone, b: RangeTombstone): number {
  return a.time === b.time ? b.sequence - a.sequence : a.time > b.time ? -1 : 1;
}

function byStart(a: RangeTombstone, b: RangeTombstone): number {
  return compareSlices(a.start, b.start) || newestFirst(b, a);
}

/** A sorted list, read as a balanced tree whose root is in the middle. It never changes. */
class IntervalTree {
  /** For each node, the furthest end and the newest tombstone at or below it. */
  private readonly reach: Slice[];
  private readonly newest: RangeTombstone[];

  constructor(readonly sorted: readonly RangeTombstone[]) {
    this.reach = sorted.map(({ end }) => end);
    this.newest = [...sorted];
    this.measure(0, sorted.length);
  }

  collect(key: Slice, found: RangeTombstone[], low: number, high: number): void {
    const middle = (low + high) >>> 1;
    if (low >= high || compareSlices(this.reach[middle], key) <= 0) return;
    this.collect(key, found, low, middle);
    const tombstone = this.sorted[middle];
    if (compareSlices(tombstone.start, key) > 0) return;
    if (compareSlices(key, tombstone.end) < 0) found.push(tombstone);
    this.collect(key, found, middle + 1, high);
  }

  /** From the right, where the newest of one start lies, so that it rules the others out. */
  findNewest(search: NewestSearch, low: number, high: number): void {
    const middle = (low + high) >>> 1;
    const { key } = search;
    if (low >= high || !improves(this.newest[middle], search) || compareSlices(this.reach[middle], key) <= 0)
      return;
    const tombstone = this.sorted[middle];
    if (compareSlices(tombstone.start, key) <= 0) {
      this.findNewest(search, middle + 1, high);
      if (improves(tombstone, search) && compareSlices(key, tombstone.end) < 0 && search.sees(tombstone))
        search.found = tombstone;
    }
    this.findNewest(search, low, middle);
  }

  /** Returns the root of that stretch, or -1 if it is empty. */
  private measure(low: number, high: number): number {
    if (low >= high) return -1;
    const middle = (low + high) >>> 1;
    this.takeIn(middle, this.measure(low, middle));
    this.takeIn(middle, this.measure(middle + 1, high));
    return middle;
  }

  private takeIn(node: number, child: number): void {
    const { reach, newest } = this;
    if (child < 0) return;
    if (compareSlices(reach[child], reach[node]) > 0) reach[node] = reach[child];
    if (newestFirst(newest[child], newest[node]) < 0) newest[node] = newest[child];
  }
}

function improves(tombstone: RangeTombstone, { found }: NewestSearch): boolean {
  return found === undefined || newestFirst(tombstone, found) < 0;
}

/** The range deletions of one memtable, table or job, which may overlap. */
export class RangeTombstones {
  /**
   * In the order of their making, each over twice the size of the next. So adds and searches can take
   * turns, and a tombstone is sorted into a new tree only a logarithmic number of times.
   */
  private readonly trees: IntervalTree[] = [];
  /** Not yet in a tree. */
  private added: RangeTombstone[];

  constructor(tombstones: readonly RangeTombstone[] = []) {
    this.added = [...tombstones];
  }

  /** By start. */
  get all(): readonly RangeTombstone[] {
    if (this.trees.length > 1)
      this.added = this.trees
        .splice(0)
        .flatMap(({ sorted }) => sorted)
        .concat(this.added);
    this.plant(Number.POSITIVE_INFINITY);
    return this.trees[0]?.sorted ?? [];
  }

  add(tombstone: RangeTombstone): void {
    this.added.push(tombstone);
  }

  /** Appends those that cover `key` to `found`, in no order. */
  collect(key: Slice, found: RangeTombstone[]): void {
    this.plant(2);
    for (const tree of this.trees) tree.collect(key, found, 0, tree.sorted.length);
  }

  findNewest(search: NewestSearch): void {
    const { trees } = this;
    this.plant(2);
    for (let index = trees.length - 1; index >= 0; index--)
      trees[index].findNewest(search, 0, trees[index].sorted.length);
  }

  /** Makes a tree of what was added, and of the last trees while they are at most `ratio` times as large. */
  private plant(ratio: number): void {
    const { trees } = this;
    let members = this.added;
    if (members.length === 0) return;
    this.added = [];
    while (trees.length > 0 && trees[trees.length - 1].sorted.length <= ratio * members.length)
      members = (trees.pop() as IntervalTree).sorted.concat(members);
    trees.push(new IntervalTree(members.sort(byStart)));
  }
}
