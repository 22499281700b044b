import { compareSlices, type Slice } from '../bytes/region.js';
import type { RangeTombstone } from '../range-tombstones.js';
import type { Cursor } from '../read/cursor.js';
import { chainedNodes } from './backlog.js';
import type { Buckets } from './buckets.js';
import { hashForMemtable, type KeyIndex } from './key-index.js';
import { type MemtableImage, segmentsOfImage } from './memtable-image.js';
import { olderAt, wordAt } from './node.js';
import { NodeCursor } from './node-cursor.js';
import { sortNodes } from './node-sort.js';
import { SkipList } from './skip-list.js';
import { SortedCursor } from './sorted-cursor.js';
import { readTombstones } from './stored-tombstones.js';

const NO_LIST = SkipList.empty();

/** A memtable, as its cursors see it. */
export interface MemtableLists {
  readonly timeBytes: number;
  readonly index: KeyIndex | undefined;
  readonly buckets: Buckets | undefined;
  /** The list of all published point entries. */
  ordered(): SkipList | undefined;
}

/** The slices point into the memtable's memory. */
export function tombstonesOfImage(image: MemtableImage): RangeTombstone[] {
  if (image.newestTombstone === 0) return [];
  return readTombstones(segmentsOfImage(image), image.newestTombstone, image.timeBytes);
}

/** Walks the point entries of a memtable. It must be opened again to be sure of later writes. */
export class MemtableCursor extends NodeCursor implements Cursor {
  /** `NO_LIST` also while it follows the versions of one key. */
  private list = NO_LIST;
  private readonly bucket = SkipList.empty();
  /** Nodes have no backward links. Going back, these are the current key's newer versions. */
  private readonly newer: number[] = [];

  constructor() {
    super(NO_LIST.segments, 0);
  }

  static overImage(image: MemtableImage): Cursor {
    const { nodes, timeBytes } = image;
    if (nodes.kind === 'none') return new MemtableCursor();
    const segments = segmentsOfImage(image);
    if (nodes.kind === 'chained') {
      const sorted = chainedNodes(segments, nodes.oldest, nodes.count);
      sortNodes(segments, sorted, timeBytes);
      return new SortedCursor(segments, timeBytes, sorted);
    }
    return new MemtableCursor().follow(
      new SkipList(segments, nodes.tower, nodes.head, nodes.height),
      timeBytes,
    );
  }

  /** With `prefix`, keys that do not start with it may be left out. */
  open(memtable: MemtableLists, prefix?: Slice): this {
    if (prefix !== undefined && memtable.buckets?.holdsTogether(prefix))
      return this.openBucket(memtable, prefix, hashForMemtable(prefix));
    return this.follow(memtable.ordered() ?? NO_LIST, memtable.timeBytes);
  }

  /**
   * Goes to the first version of `key`, if it has one, and `next` then gives the others. Past those,
   * keys may be left out. `hash` is that of `hashForMemtable`.
   */
  find(memtable: MemtableLists, key: Slice, hash: number): boolean {
    const { index, timeBytes } = memtable;
    if (index === undefined) return false;
    const newest = index.find(hash, key);
    if (newest === 0 && !index.mayLack(hash)) return false;
    // With timestamps, versions are not in the order of their writing.
    if (newest !== 0 && timeBytes === 0) {
      this.follow(NO_LIST, 0).segments = index.segments;
      this.moveTo(newest);
      return true;
    }
    if (memtable.buckets === undefined) this.open(memtable);
    else this.openBucket(memtable, key, hash);
    this.seek(key);
    return this.valid && compareSlices(this.key, key) === 0;
  }

  seek(target: Slice): void {
    this.moveTo(this.list.nextOf(this.list.findBefore(target), 0));
  }

  seekBefore(target: Slice | undefined): void {
    const node = target === undefined ? this.list.findLast() : this.list.findBefore(target);
    this.newer.length = 0;
    this.moveTo(node === this.list.head ? 0 : node);
  }

  next(): void {
    const { list, segments, node } = this;
    this.moveTo(list === NO_LIST ? wordAt(segments, node, olderAt(segments, node)) : list.nextOf(node, 0));
  }

  previous(): void {
    const list = this.list;
    if (this.newer.length === 0) {
      let node = list.findBefore(this.key);
      for (; node !== this.node; node = list.nextOf(node, 0)) this.newer.push(node);
    }
    const node = this.newer.pop() as number;
    this.moveTo(node === list.head ? 0 : node);
  }

  override close(): void {
    super.close();
    this.bucket.segments = NO_LIST.segments;
    this.follow(NO_LIST, 0);
  }

  private openBucket(memtable: MemtableLists, key: Slice, hash: number): this {
    const isFound = memtable.buckets?.point(this.bucket, key, hash);
    return this.follow(isFound ? this.bucket : NO_LIST, memtable.timeBytes);
  }

  private follow(list: SkipList, timeBytes: number): this {
    this.list = list;
    this.segments = list.segments;
    this.timeBytes = timeBytes;
    return this;
  }
}
