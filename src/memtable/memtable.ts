import { offsetOf, segmentOf } from '../bytes/address.js';
import { copyBytes, type Slice } from '../bytes/region.js';
import { type EntryType, MERGE, RANGE_DELETE, TIME_BYTES } from '../entry.js';
import type { ChunkSource } from '../environment.js';
import { assert } from '../errors.js';
import type { MemtableKind } from '../options.js';
import type { RangeTombstones } from '../range-tombstones.js';
import { Backlog, chainedNodes, laterOf, MAX_BACKLOG_NODES, NODES_PER_SLICE } from './backlog.js';
import { Buckets } from './buckets.js';
import { ChunkSpace, SMALLEST_CHUNK_BYTES } from './chunk-space.js';
import { hashForMemtable, KeyIndex } from './key-index.js';
import { Linker } from './linker.js';
import type { MemtableLists } from './memtable-cursor.js';
import type { MemtableImage, NodesImage } from './memtable-image.js';
import {
  keyOffsetOf,
  LINK_BYTES,
  laterAt,
  olderAt,
  packShape,
  SEQUENCE_AT,
  setWordAt,
  VALUE_LENGTH_AT,
  wordAt,
} from './node.js';
import { headOver, MAX_HEIGHT, SkipList } from './skip-list.js';
import { SortedCursor } from './sorted-cursor.js';
import { StoredTombstones } from './stored-tombstones.js';
import { ONLY_TOWER, TOWER_BESIDE_BUCKET } from './towers.js';

/** Longer values are cut into pieces, so that no value needs a large free stretch of the arena. */
const MAX_INLINE_VALUE_BYTES = 2048;
/**
 * A search passes mostly through the few nodes with more than one level. Those are packed together,
 * without a value longer than this, and so stay in the processor's cache.
 */
const MIN_APART_VALUE_BYTES = 16;
const MEAN_ENTRY_OVERHEAD_BYTES = { skipList: 52, vector: 52, hashSkipList: 84, hashLinkList: 84 } as const;
/** A bucket with more entries than this becomes a skip list. */
const LONGEST_LINK_LIST = { hashSkipList: 1, hashLinkList: 16 } as const;

/** A skip list with more entries works off its backlog as it grows, which bounds the sort of its flush. */
const MAX_SORTED_ENTRIES = 2 * MAX_BACKLOG_NODES;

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

  /** A read has needed the order of its keys. */
  isScanned = false;
  /** What was loaded goes here, or the compiler would drop the loads. */
  loaded = 0;

  readonly timeBytes: number;
  /** These are `undefined` until the first entry is staged. */
  index: KeyIndex | undefined = undefined;
  buckets: Buckets | undefined = undefined;
  private backlog: Backlog | undefined = undefined;

  private readonly kind: MemtableKind;
  private readonly prefixLength: number;
  private readonly space: ChunkSpace;
  /** It links each node as it is published, so that scans need not wait. */
  private keepsOrder: boolean;
  private ranges: StoredTombstones | undefined = undefined;
  /** The staged nodes form a chain. Until it is published, each has its key's hash in place of `older`. */
  private staged = 0;
  private firstStaged = 0;
  private lastStaged = 0;
  private stagedMerges = 0;
  private markedStaged = 0;
  private markedLastStaged = 0;
  private markedMerges = 0;
  private random = 0x2545f491;

  /** With `expectsScans`, a skip list keeps its order from the start. */
  constructor(
    readonly source: ChunkSource,
    shape: MemtableShape,
    expectsScans = false,
  ) {
    this.kind = shape.memtable;
    this.prefixLength = shape.prefixLength;
    // With timestamps, even a get needs the order.
    this.keepsOrder = this.kind === 'skipList' && (expectsScans || shape.timestamps);
    this.timeBytes = shape.timestamps ? TIME_BYTES : 0;
    this.space = new ChunkSpace(source);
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
    this.markedStaged = this.staged;
    this.markedLastStaged = this.lastStaged;
    this.markedMerges = this.stagedMerges;

    this.buckets?.setMark();
    this.ranges?.setMark();
    this.space.setMark();
  }

  undo(): void {
    this.staged = this.markedStaged;
    this.lastStaged = this.markedLastStaged;
    this.stagedMerges = this.markedMerges;

    this.buckets?.undo();
    this.ranges?.undo();
    this.space.undo();
    if (this.bytes === 0) this.forgetLists();
  }

  /**
   * Returns false if memory ran out; `undo` then takes back what was begun. With timestamps, the time
   * follows `key` in its region. Without, sequences must ascend.
   */
  stage(type: EntryType, key: Slice, value: Slice, sequence: number): boolean {
    if (this.index === undefined && !this.makeLists()) return false;
    if (type === RANGE_DELETE) {
      this.ranges ??= new StoredTombstones(this.source.segments, this.space, this.timeBytes);
      return this.ranges.stage(key, value, sequence);
    }
    const node = this.storeNode(type, key, value, sequence);
    if (node === 0) return false;
    const hash = hashForMemtable(key);
    if (this.buckets !== undefined && !this.buckets.stage(node, key, hash)) return false;
    // The slot arrives while the log is written.
    this.loaded = (this.index as KeyIndex).warm(hash);
    const { segments } = this.source;
    setWordAt(segments, node, olderAt(segments, node), hash);
    if (this.staged++ === 0) this.firstStaged = node;
    else setWordAt(segments, this.lastStaged, laterAt(segments, this.lastStaged), node);
    this.lastStaged = node;
    if (type === MERGE) this.stagedMerges++;
    return true;
  }

  publish(): void {
    if (this.staged > 0) this.publishNodes(this.index as KeyIndex, this.backlog as Backlog);
    this.entries += this.staged + (this.ranges?.publish() ?? 0);
    this.merges += this.stagedMerges;
    this.abandon();
  }

  /** Forgets the staged entries. Their memory goes with the memtable's. */
  abandon(): void {
    this.staged = 0;
    this.stagedMerges = 0;
    this.buckets?.setMark();
    this.ranges?.abandon();
  }

  ordered(): SkipList | undefined {
    this.orderSome(Number.POSITIVE_INFINITY);
    return this.backlog?.linker.list;
  }

  /** Does a slice of the work that `ordered` would do. Returns whether that was all of it. */
  orderSome(nodes = NODES_PER_SLICE): boolean {
    this.isScanned = true;
    this.keepsOrder = this.kind === 'skipList';
    this.backlog?.link(nodes);
    return this.backlog === undefined || this.backlog.waiting === 0;
  }

  /** From now on the memory counts as about to return, and other threads may read it. */
  seal(): void {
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
    const { segments } = this.source;
    const oldestFirst = chainedNodes(
      segments,
      this.backlog?.oldest ?? 0,
      this.backlog?.chained ?? 0,
    ).reverse();
    const cursor = new SortedCursor(segments, this.timeBytes, oldestFirst);
    for (cursor.first(); cursor.valid; cursor.next())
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

  private publishNodes(index: KeyIndex, backlog: Backlog): void {
    const { staged, buckets } = this;
    const { segments } = this.source;
    for (let left = staged, node = this.firstStaged; left > 0; left--, node = laterOf(segments, node)) {
      const at = olderAt(segments, node);
      setWordAt(segments, node, at, index.add(wordAt(segments, node, at), node));
      buckets?.link(node);
    }
    backlog.add(segments, this.firstStaged, this.lastStaged, staged);
    if (this.kind === 'skipList' && backlog.chained > MAX_SORTED_ENTRIES) backlog.link(3 * staged);
    else if (this.keepsOrder) backlog.link(staged);
  }

  private forgetLists(): void {
    this.index = undefined;
    this.backlog = undefined;
    this.buckets = undefined;
    this.ranges = undefined;
  }

  private nodesImage(): NodesImage {
    const { backlog } = this;
    if (backlog === undefined) return { kind: 'none' };
    if (backlog.waiting > 0) return { kind: 'chained', oldest: backlog.oldest, count: backlog.chained };
    const { tower, head, height } = backlog.linker.list;
    return { kind: 'linked', tower, head, height };
  }

  private makeLists(): boolean {
    const { kind, space, timeBytes } = this;
    const segments = this.source.segments;
    const isHashed = kind === 'hashSkipList' || kind === 'hashLinkList';
    const tower = isHashed ? TOWER_BESIDE_BUCKET : ONLY_TOWER;
    const bytes = tower.stride * MAX_HEIGHT;
    const links = space.zeroed(space.take(bytes), bytes);
    this.index = links === 0 ? undefined : KeyIndex.create(segments, space);
    if (this.index === undefined) return false;
    this.backlog = new Backlog(
      new Linker(new SkipList(segments, tower, headOver(links), 1), timeBytes),
      timeBytes,
    );
    if (isHashed)
      this.buckets = new Buckets(segments, space, timeBytes, this.prefixLength, LONGEST_LINK_LIST[kind]);
    return true;
  }

  /** Returns the node, with its links unset, or 0. */
  private storeNode(type: EntryType, key: Slice, value: Slice, sequence: number): number {
    const space = this.space;
    const height = this.randomHeight();
    const links = 2 + (this.buckets === undefined ? height : 2 * height);
    const isPacked = height > 1 && (this.keepsOrder || this.kind === 'hashSkipList') && space.packs;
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
