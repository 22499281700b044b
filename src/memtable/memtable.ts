import { ADDRESS_UNIT_BYTES, advance, offsetOf, roundUp, segmentOf } from '../bytes/address.js';
import { copyBytes, type Region, Slice } from '../bytes/region.js';
import type { EntryType } from '../entry.js';
import type { ChunkSource } from '../environment.js';
import { assert } from '../errors.js';
import { hashForMemtable, KeyFilter } from './key-filter.js';
import { MemtableCursor } from './memtable-cursor.js';
import {
  keyOffsetOf,
  MAX_HEIGHT,
  PIECE_BYTES_AT,
  PIECE_LENGTH_AT,
  packShape,
  SEQUENCE_AT,
  SkipList,
  type SkipListImage,
  TOWER_AT,
  VALUE_LENGTH_AT,
} from './skip-list.js';

/** Chunks grow with the memtable, so that a shard with one key holds one small chunk. */
const SMALLEST_CHUNK_BYTES = 448;
const LARGEST_CHUNK_BYTES = 32 * 1024 - 64;
const SMALLEST_PIECE_BYTES = 256;
/** Longer values are cut into pieces, so that no value needs a large free stretch of the arena. */
const MAX_INLINE_VALUE_BYTES = 2048;
/**
 * A search passes mostly through the few nodes with more than one level. Once a memtable is too
 * large for the processor's cache, those are packed together without their values, and stay in it.
 */
const PACK_FROM_BYTES = 128 * 1024;
const MIN_APART_VALUE_BYTES = 16;
const HEAD_BYTES = TOWER_AT + 4 * MAX_HEIGHT;
const MEAN_ENTRY_OVERHEAD_BYTES = 32;

/** About what a write batch takes in a memtable. */
export function footprintOf(batchBytes: number, entries: number): number {
  return batchBytes + (batchBytes >>> 3) + entries * MEAN_ENTRY_OVERHEAD_BYTES + 2 * SMALLEST_CHUNK_BYTES;
}

/** The unused end of a chunk. */
class Lane {
  free = 0;
  freeBytes = 0;

  copy(from: Lane): void {
    this.free = from.free;
    this.freeBytes = from.freeBytes;
  }
}

/**
 * A skip list outside the JavaScript heap. Writing has two steps. `stage` copies an entry in, and
 * can fail for want of memory. `publish` makes the staged entries visible, and cannot fail. The log
 * is appended between the two, so neither a refusal nor a failed append leaves a trace.
 */
export class Memtable {
  /** `undefined` until the first entry is staged. */
  list: SkipList | undefined = undefined;
  /** Published entries. */
  entries = 0;
  /** The memory held. */
  bytes = 0;

  readonly filter: KeyFilter;

  private readonly chunks: number[] = [];
  private readonly bulk = new Lane();
  private readonly packed = new Lane();
  private isSealed = false;
  private readonly staged: number[] = [];
  private readonly path = new Int32Array(MAX_HEIGHT);
  private random = 0x2545f491;
  private readonly mark = { staged: 0, tiers: 0, chunks: 0, bulk: new Lane(), packed: new Lane() };

  constructor(readonly source: ChunkSource) {
    this.filter = new KeyFilter(source.segments, (bytes) => this.take(this.bulk, bytes));
  }

  /** Sets the point that `undo` goes back to. */
  setMark(): void {
    const mark = this.mark;
    mark.staged = this.staged.length;
    mark.tiers = this.filter.tierCount;
    mark.chunks = this.chunks.length;
    mark.bulk.copy(this.bulk);
    mark.packed.copy(this.packed);
  }

  undo(): void {
    const mark = this.mark;
    this.staged.length = mark.staged;
    this.filter.truncate(mark.tiers);
    this.freeChunksFrom(mark.chunks);
    this.bulk.copy(mark.bulk);
    this.packed.copy(mark.packed);
  }

  /** Returns false if memory ran out; `undo` then takes back what was begun. */
  stage(type: EntryType, key: Slice, value: Slice, sequence: number): boolean {
    if (this.list === undefined && !this.makeHead()) return false;
    const height = this.randomHeight();
    const isPacked = height > 1 && this.bytes >= PACK_FROM_BYTES;
    const isInline = value.length <= (isPacked ? MIN_APART_VALUE_BYTES : MAX_INLINE_VALUE_BYTES);
    const shape = packShape(key.length, !isInline, height, type);
    const node = this.take(
      isPacked ? this.packed : this.bulk,
      keyOffsetOf(shape) + key.length + (isInline ? value.length : 4),
    );
    if (node === 0) return false;

    const region = this.source.segments[segmentOf(node)];
    const offset = offsetOf(node);
    const keyStart = offset + keyOffsetOf(shape);
    region.view.setInt32(offset, shape, true);
    region.view.setUint32(offset + VALUE_LENGTH_AT, value.length, true);
    region.view.setFloat64(offset + SEQUENCE_AT, sequence, true);
    copyBytes(key.region, key.start, key.length, region, keyStart);
    if (isInline) copyBytes(value.region, value.start, value.length, region, keyStart + key.length);
    else if (!this.storePieces(value, region, keyStart + key.length)) return false;
    this.filter.add(hashForMemtable(key));
    this.staged.push(node);
    return true;
  }

  publish(): void {
    const staged = this.staged;
    for (let index = 0; index < staged.length; index++)
      (this.list as SkipList).link(staged[index], this.path);
    this.entries += staged.length;
    staged.length = 0;
  }

  /** Forgets the staged entries. Their memory goes with the memtable's. */
  abandon(): void {
    this.staged.length = 0;
  }

  /** From now on the memory counts as about to return, and other threads may read it. */
  seal(): void {
    this.isSealed = true;
    this.source.retire(this.bytes);
  }

  image(): SkipListImage {
    assert(this.isSealed && this.list !== undefined, 'only a sealed memtable leaves its thread');
    const segments = new Map<number, ArrayBufferLike>();
    for (const chunk of this.chunks)
      segments.set(segmentOf(chunk), this.source.segments[segmentOf(chunk)].memory);
    return { segments, head: this.list.head, height: this.list.height };
  }

  /** A sealed copy in other memory, which must not run out. */
  copyTo(source: ChunkSource): Memtable {
    const copy = new Memtable(source);
    const cursor = new MemtableCursor().open(this.list as SkipList);
    for (cursor.seek(new Slice()); cursor.valid; cursor.next()) {
      assert(copy.stage(cursor.type, cursor.key, cursor.value(), cursor.sequence), 'overflow memory ran out');
    }
    // A key's versions must be linked oldest first.
    copy.staged.reverse();
    copy.publish();
    copy.seal();
    return copy;
  }

  /** No thread may be reading the memtable. */
  release(): void {
    this.freeChunksFrom(0);
  }

  private freeChunksFrom(first: number): void {
    while (this.chunks.length > first) {
      const chunk = this.chunks.pop() as number;
      const size = this.source.sizeOf(chunk);
      if (!this.isSealed) this.source.retire(size);
      this.bytes -= size;
      this.source.free(chunk);
    }
    if (first === 0) this.list = undefined;
  }

  private makeHead(): boolean {
    const head = this.take(this.bulk, HEAD_BYTES);
    if (head === 0) return false;
    this.source.segments[segmentOf(head)].bytes.fill(0, offsetOf(head), offsetOf(head) + HEAD_BYTES);
    this.list = new SkipList(this.source.segments, head, 1);
    return true;
  }

  /** Writes the first piece's address at `linkAt`. */
  private storePieces(value: Slice, linkRegion: Region, linkAt: number): boolean {
    let previous = linkRegion;
    let previousAt = linkAt;
    for (let done = 0; done < value.length; ) {
      const wanted = PIECE_BYTES_AT + value.length - done;
      const least = Math.min(wanted, SMALLEST_PIECE_BYTES);
      if (this.bulk.freeBytes < least && !this.addChunk(this.bulk, least, wanted)) return false;
      const length = Math.min(wanted, this.bulk.freeBytes) - PIECE_BYTES_AT;
      const piece = this.take(this.bulk, PIECE_BYTES_AT + length);
      previous.view.setInt32(previousAt, piece, true);
      previous = this.source.segments[segmentOf(piece)];
      previousAt = offsetOf(piece);
      previous.view.setInt32(previousAt, 0, true);
      previous.view.setUint32(previousAt + PIECE_LENGTH_AT, length, true);
      copyBytes(value.region, value.start + done, length, previous, previousAt + PIECE_BYTES_AT);
      done += length;
    }
    return true;
  }

  private take(lane: Lane, bytes: number): number {
    const size = roundUp(bytes, ADDRESS_UNIT_BYTES);
    if (size > lane.freeBytes && !this.addChunk(lane, size, size)) return 0;
    const address = lane.free;
    lane.free = advance(address, size);
    lane.freeBytes -= size;
    return address;
  }

  private addChunk(lane: Lane, leastBytes: number, wantedBytes: number): boolean {
    const inProportion = Math.max(SMALLEST_CHUNK_BYTES, this.bytes / 4, wantedBytes);
    const preferred = Math.max(leastBytes, Math.min(LARGEST_CHUNK_BYTES, inProportion) | 0);
    const chunk = this.source.allocate(leastBytes, preferred);
    if (chunk === 0) return false;
    this.chunks.push(chunk);
    lane.free = chunk;
    lane.freeBytes = this.source.sizeOf(chunk);
    this.bytes += lane.freeBytes;
    return true;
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
