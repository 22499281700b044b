import {
  ADDRESS_UNIT_BYTES,
  addressOf,
  offsetOf,
  roundUp,
  SEGMENT_BYTES,
  segmentOf,
} from '../bytes/address.js';
import { ByteWriter } from '../bytes/byte-writer.js';
import { Region, Slice } from '../bytes/region.js';
import type { ChunkSource } from '../environment.js';
import type { Family } from '../family.js';
import { Memtable } from '../memtable/memtable.js';
import { type Overlay, overlaySequence } from '../read/view.js';
import { BatchEntries } from '../wal/write-batch.js';

const FIRST_SEGMENT_BYTES = 2048;

/** Plain memory, which the collector frees with the transaction. Each chunk follows a word with its size. */
class CollectedChunks implements ChunkSource {
  readonly segments: Region[] = [];
  bytes = 0;
  private offset = 0;

  allocate(_leastBytes: number, preferredBytes: number): number {
    const size = roundUp(preferredBytes, ADDRESS_UNIT_BYTES);
    const span = ADDRESS_UNIT_BYTES + size;
    if (this.offset + span > (this.segments.at(-1)?.length ?? 0)) {
      const length = Math.max(span, FIRST_SEGMENT_BYTES, Math.min(SEGMENT_BYTES, this.bytes));
      this.segments.push(Region.allocate(length));
      this.bytes += length;
      this.offset = 0;
    }
    const segment = this.segments.length - 1;
    this.segments[segment].view.setInt32(this.offset, size, true);
    this.offset += span;
    return addressOf(segment, this.offset - size);
  }

  sizeOf(chunk: number): number {
    return this.segments[segmentOf(chunk)].view.getInt32(offsetOf(chunk) - ADDRESS_UNIT_BYTES, true);
  }

  retire(): void {}

  free(): void {}
}

/**
 * A transaction's writes, which its commit applies as one batch. For its own reads they are also put
 * in memtables, but only once it reads.
 */
export class PrivateWrites {
  count = 0;
  private readonly batch = new ByteWriter();
  private readonly chunks = new CollectedChunks();
  private readonly indexes = new Map<number, { memtable: Memtable; count: number; length: number }>();

  /** Borrowed until the next `add`. */
  get entries(): Slice {
    return this.batch.contents();
  }

  get bytes(): number {
    return this.batch.length + this.chunks.bytes;
  }

  add(entries: Slice, count: number): void {
    this.batch.slice(entries);
    this.count += count;
  }

  /** The first `count` writes, as a read of `family` sees them. */
  overlayOf(family: Family, count: number): Overlay | undefined {
    if (count === 0) return undefined;
    const { batch } = this;
    const index = this.indexes.get(family.id) ?? {
      memtable: new Memtable(this.chunks, { ...family.options, memtable: 'skipList' }),
      count: 0,
      length: 0,
    };
    this.indexes.set(family.id, index);
    const entries = new BatchEntries().open(
      new Slice().set(batch.region, index.length, batch.length - index.length),
    );
    for (; entries.next(); index.count++) {
      if (entries.familyId !== family.id) continue;
      entries.splitOffTime(family.timeBytes);
      index.memtable.stage(entries.type, entries.key, entries.value, overlaySequence(index.count));
    }
    index.length = batch.length;
    index.memtable.publish();
    return index.memtable.entries > 0
      ? { memtable: index.memtable, sequence: overlaySequence(count - 1) }
      : undefined;
  }
}

/** The writes that a transaction had made at some moment. */
export interface OwnWrites {
  readonly writes: PrivateWrites;
  readonly count: number;
}
