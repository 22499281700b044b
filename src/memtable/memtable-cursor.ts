import { compareSlices, type Slice } from '../bytes/region.js';
import type { RangeTombstone } from '../range-tombstones.js';
import { type Cursor, findVersion } from '../read/cursor.js';
import { sortedNodes } from './backlog.js';
import type { Buckets } from './buckets.js';
import { hashForMemtable, type KeyIndex } from './key-index.js';
import { type MemtableImage, segmentsOfImage } from './memtable-image.js';
import { NodeCursor } from './node-cursor.js';
import { SkipList } from './skip-list.js';
import { SortedCursor } from './sorted-cursor.js';
import { readTombstones } from './stored-tombstones.js';

const NO_LIST = SkipList.empty();

/** A memtable, as its cursors see it. */
export interface MemtableLists {
  readonly timeBytes: number;
  readonly index: KeyIndex;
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
    if (nodes.kind === 'chained')
      return new SortedCursor(
        segments,
        timeBytes,
        sortedNodes(segments, nodes.newest, nodes.count, timeBytes),
      );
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
    if (!memtable.index.mayContain(hash)) return false;
    if (memtable.buckets === undefined) this.open(memtable);
    else this.openBucket(memtable, key, hash);
    this.seek(key);
    return this.valid && compareSlices(this.key, key) === 0;
  }

  /**
   * Goes to the newest version of `key` at or below `sequence`, if it has one, mostly without a search.
   * It cannot move on from there. It is not for a family with timestamps.
   */
  findVisible(memtable: MemtableLists, key: Slice, hash: number, sequence: number): boolean {
    const { index } = memtable;
    if (!index.mayContain(hash)) return false;
    this.segments = index.segments;
    this.timeBytes = 0;
    this.moveTo(index.found);
    if (this.valid && this.sequence <= sequence && compareSlices(this.key, key) === 0) return true;
    return this.find(memtable, key, hash) && findVersion(this, key, sequence);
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
    this.moveTo(this.list.nextOf(this.node, 0));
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
