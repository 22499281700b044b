import { offsetOf, segmentOf } from '../bytes/address.js';
import { copyBytes, Slice } from '../bytes/region.js';
import { type EntryType, MERGE, RANGE_DELETE, TIME_BYTES } from '../entry.js';
import type { ChunkSource } from '../environment.js';
import { assert } from '../errors.js';
import type { MemtableKind } from '../options.js';
import type { RangeTombstones } from '../range-tombstones.js';
import { Backlog } from './backlog.js';
import { Buckets } from './buckets.js';
import { ChunkSpace, SMALLEST_CHUNK_BYTES } from './chunk-space.js';
import { type JointSearch, MAX_JOINT_SEARCHES } from './joint-search.js';
import { hashForMemtable, KeyIndex } from './key-index.js';
import { Linker } from './linker.js';
import { MemtableCursor, type MemtableLists } from './memtable-cursor.js';
import type { MemtableImage, NodesImage } from './memtable-image.js';
import { keyOffsetOf, LINK_BYTES, packShape, SEQUENCE_AT, VALUE_LENGTH_AT } from './node.js';
import { headOver, MAX_HEIGHT, SkipList } from './skip-list.js';
import { StoredTombstones } from './stored-tombstones.js';
import { ONLY_TOWER, TOWER_BESIDE_BUCKET } from './towers.js';

/** Longer values are cut into pieces, so that no value needs a large free stretch of the arena. */
const MAX_INLINE_VALUE_BYTES = 2048;
/**
 * A search passes mostly through the few nodes with more than one level. Those are packed together,
 * without a value longer than this, and so stay in the processor's cache.
 */
const MIN_APART_VALUE_BYTES = 16;
const MEAN_ENTRY_OVERHEAD_BYTES = { skipList: 44, vector: 48, hashSkipList: 76, hashLinkList: 76 } as const;
/** A bucket with more entries than this becomes a skip list. */
const LONGEST_LINK_LIST = { hashSkipList: 1, hashLinkList: 16 } as const;

/** The queue gives back what a large batch added beyond so many entries. */
const RETAINED_QUEUE = 256;

/** About what a write batch takes in a memtable. */
export function footprintOf(batchBytes: number, entries: number, kind: MemtableKind = 'skipList'): number {
  return (
    batchBytes + (batchBytes >>> 3) + entries * MEAN_ENTRY_OVERHEAD_BYTES[kind] + 2 * SMALLEST_CHUNK_BYTES
  );
}

/** The options that a memtable takes when it is made, and keeps for life. */
export interface MemtableShape {
  readonly memtable: MemtableKind;
  readonly prefixLength: number;
  readonly timestamps: boolean;
}

/**
 * Entries outside the JavaScript heap. Writing has two steps. `stage` copies an entry in, and can
 * fail for want of memory. `publish` makes the staged entries visible, and cannot fail. The log is
 * appended between the two, so neither a refusal nor a failed append leaves a trace.
 */
export class Memtable implements MemtableLists {
  /** Published entries, range deletions included. */
  entries = 0;
  /** Published merge operands. */
  merges = 0;
  /** The oldest log that holds any of its entries. Its owner sets it. */
  logNumber = 0;

  readonly timeBytes: number;
  readonly index: KeyIndex;
  buckets: Buckets | undefined = undefined;

  private readonly kind: MemtableKind;
  private readonly prefixLength: number;
  private readonly packsTallNodes: boolean;
  private readonly space: ChunkSpace;
  /** Of the list of all point entries. `undefined` until the first entry is staged. */
  private linker: Linker | undefined = undefined;
  /** Every kind but the skip list links into that list only when a read needs it. */
  private backlog: Backlog | undefined = undefined;
  private ranges: StoredTombstones | undefined = undefined;
  /** A node and its key's hash for each of `queued` entries. The first `waiting` are published, and the rest staged. */
  private queue: number[] = [];
  private queued = 0;
  private waiting = 0;
  private stagedMerges = 0;
  private random = 0x2545f491;
  private markedQueued = 0;
  private markedMerges = 0;
  /** What was loaded goes here, or the compiler would drop the loads. */
  loaded = 0;

  constructor(
    readonly source: ChunkSource,
    shape: MemtableShape,
  ) {
    this.kind = shape.memtable;
    this.prefixLength = shape.prefixLength;
    this.packsTallNodes = this.kind === 'skipList' || this.kind === 'hashSkipList';
    this.timeBytes = shape.timestamps ? TIME_BYTES : 0;
    this.space = new ChunkSpace(source);
    this.index = new KeyIndex(source.segments, this.space);
  }

  /** The memory held. */
  get bytes(): number {
    return this.space.bytes;
  }

  /** The published range deletions, if there are any. Their slices last as long as the memtable. */
  get tombstones(): RangeTombstones | undefined {
    return this.ranges?.published;
  }

  /** Sets the point that `undo` goes back to. */
  setMark(): void {
    this.markedQueued = this.queued;
    this.markedMerges = this.stagedMerges;

    this.buckets?.setMark();
    this.ranges?.setMark();
    this.space.setMark();
  }

  undo(): void {
    this.queued = this.markedQueued;
    this.stagedMerges = this.markedMerges;

    this.buckets?.undo();
    this.ranges?.undo();
    this.space.undo();
    if (this.bytes === 0) this.forgetLists();
  }

  /**
   * Returns false if memory ran out; `undo` then takes back what was begun. With timestamps, the time
   * follows `key` in its region.
   */
  stage(type: EntryType, key: Slice, value: Slice, sequence: number): boolean {
    if (this.linker === undefined && !this.makeLists()) return false;
    if (type === RANGE_DELETE) {
      this.ranges ??= new StoredTombstones(this.source.segments, this.space, this.timeBytes);
      return this.ranges.stage(key, value, sequence);
    }
    const node = this.storeNode(type, key, value, sequence);
    if (node === 0) return false;
    const hash = hashForMemtable(key);
    if (this.buckets !== undefined && !this.buckets.stage(node, key, hash)) return false;
    // The slot arrives while the next entries are copied.
    this.loaded = this.index.warm(hash);
    this.queue[2 * this.queued] = node;
    this.queue[2 * this.queued++ + 1] = hash;
    if (type === MERGE) this.stagedMerges++;
    return true;
  }

  /** With `search`, a skip list lets a few nodes wait, to link them together. Reads still find them. */
  publish(search?: JointSearch): void {
    const { queue, queued, index } = this;
    for (let at = this.waiting; at < queued; at++) index.add(queue[2 * at + 1], queue[2 * at]);
    this.entries += queued - this.waiting + (this.ranges?.publish() ?? 0);
    this.merges += this.stagedMerges;
    this.waiting = queued;
    if (search === undefined || this.backlog !== undefined || queued >= MAX_JOINT_SEARCHES) this.link(search);
    this.abandon();
  }

  /** Forgets the staged entries. Their memory goes with the memtable's. */
  abandon(): void {
    this.queued = this.waiting;
    this.stagedMerges = 0;
    this.buckets?.setMark();
    this.ranges?.abandon();
  }

  ordered(): SkipList | undefined {
    this.link();
    this.backlog?.catchUp();
    return this.linker?.list;
  }

  /** From now on the memory counts as about to return, and other threads may read it. */
  seal(): void {
    this.link();
    this.space.seal();
  }

  image(): MemtableImage {
    assert(this.space.isSealed, 'only a sealed memtable leaves its thread');
    return {
      segments: this.space.usedSegments(),
      timeBytes: this.timeBytes,
      nodes: this.nodesImage(),
      newestTombstone: this.ranges?.newest ?? 0,
    };
  }

  /** A sealed copy in other memory, which must not run out. It is a skip list, whatever this one is. */
  copyTo(source: ChunkSource): Memtable {
    const copy = new Memtable(source, {
      memtable: 'skipList',
      prefixLength: 0,
      timestamps: this.timeBytes > 0,
    });
    const cursor = new MemtableCursor().open(this);
    for (cursor.seek(new Slice()); cursor.valid; cursor.next())
      assert(copy.stage(cursor.type, cursor.key, cursor.value(), cursor.sequence), 'overflow memory ran out');
    for (const { start, end, sequence } of this.tombstones?.all ?? [])
      assert(copy.stage(RANGE_DELETE, start, end, sequence), 'overflow memory ran out');
    copy.publish();
    copy.seal();
    copy.logNumber = this.logNumber;
    return copy;
  }

  /** No thread may be reading the memtable. */
  release(): void {
    this.space.release();
    this.forgetLists();
  }

  /** Enters the nodes that wait in their lists. */
  private link(search?: JointSearch): void {
    const { queue, waiting, backlog, buckets } = this;
    if (waiting === 0) return;
    const linker = this.linker as Linker;
    if (search !== undefined && backlog === undefined) {
      const count = Math.ceil(waiting / Math.ceil(waiting / MAX_JOINT_SEARCHES));
      for (let first = 0; first < waiting; first += count) {
        const end = Math.min(waiting, first + count);
        for (let at = first; at < end; at++) search.nodes[at - first] = queue[2 * at];
        linker.linkTogether(search, end - first);
      }
    } else {
      for (let at = 0; at < waiting; at++) {
        if (backlog === undefined) linker.link(queue[2 * at]);
        else backlog.add(queue[2 * at]);
        buckets?.link(queue[2 * at]);
      }
    }
    this.queued -= waiting;
    this.waiting = 0;
    // A read may come while a group waits for its sync.
    if (this.queued > 0) queue.copyWithin(0, 2 * waiting, 2 * (waiting + this.queued));
    else if (waiting > RETAINED_QUEUE) this.queue = [];
  }

  private forgetLists(): void {
    this.index.clear();
    this.queued = 0;
    this.waiting = 0;
    this.linker = undefined;
    this.backlog = undefined;
    this.buckets = undefined;
    this.ranges = undefined;
  }

  private nodesImage(): NodesImage {
    if (this.linker === undefined) return { kind: 'none' };
    const backlog = this.backlog;
    if (backlog !== undefined && backlog.waiting > 0)
      return { kind: 'chained', newest: backlog.newest, count: backlog.chained };
    const { tower, head, height } = this.linker.list;
    return { kind: 'linked', tower, head, height };
  }

  private makeLists(): boolean {
    const { kind, space, timeBytes } = this;
    const segments = this.source.segments;
    const isHashed = kind === 'hashSkipList' || kind === 'hashLinkList';
    const tower = isHashed ? TOWER_BESIDE_BUCKET : ONLY_TOWER;
    const bytes = tower.stride * MAX_HEIGHT;
    const links = space.zeroed(space.take(bytes), bytes);
    if (links === 0) return false;
    this.linker = new Linker(new SkipList(segments, tower, headOver(links), 1), timeBytes);
    if (kind !== 'skipList') this.backlog = new Backlog(this.linker, timeBytes);
    if (isHashed)
      this.buckets = new Buckets(segments, space, timeBytes, this.prefixLength, LONGEST_LINK_LIST[kind]);
    return true;
  }

  /** Returns the node, with its links unset, or 0. */
  private storeNode(type: EntryType, key: Slice, value: Slice, sequence: number): number {
    const space = this.space;
    const height = this.randomHeight();
    const links =
      this.backlog === undefined ? height : 1 + (this.buckets === undefined ? height : 2 * height);
    const isPacked = this.packsTallNodes && height > 1 && space.packs;
    const isInline = value.length <= (isPacked ? MIN_APART_VALUE_BYTES : MAX_INLINE_VALUE_BYTES);
    const shape = packShape(key.length, !isInline, links, height, type);
    const keyBytes = key.length + this.timeBytes;
    const bytes = keyOffsetOf(shape) + keyBytes + (isInline ? value.length : LINK_BYTES);
    const node = isPacked ? space.takePacked(bytes) : space.take(bytes);
    if (node === 0) return 0;

    const region = this.source.segments[segmentOf(node)];
    const offset = offsetOf(node);
    const keyStart = offset + keyOffsetOf(shape);
    region.view.setInt32(offset, shape, true);
    region.view.setUint32(offset + VALUE_LENGTH_AT, value.length, true);
    region.view.setFloat64(offset + SEQUENCE_AT, sequence, true);
    copyBytes(key.region, key.start, keyBytes, region, keyStart);
    if (isInline) copyBytes(value.region, value.start, value.length, region, keyStart + keyBytes);
    else if (!space.storePieces(value, region, keyStart + keyBytes)) return 0;
    return node;
  }

  /** Each level holds a quarter of the nodes of the one below. */
  private randomHeight(): number {
    let bits = this.random;
    bits ^= bits << 13;
    bits ^= bits >>> 17;
    bits ^= bits << 5;
    this.random = bits;
    return Math.min(MAX_HEIGHT, 1 + (Math.clz32(bits) >> 1));
  }
}
