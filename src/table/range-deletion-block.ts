import { ByteWriter } from '../bytes/byte-writer.js';
import { compareSlices, Slice } from '../bytes/region.js';
import {
  checkedSequence,
  MAX_TIME,
  RANGE_DELETE,
  RANGE_END_SUFFIX,
  readSequence,
  SUFFIX_BYTES,
  timeOf,
  writeSuffix,
} from '../entry.js';
import { corruption } from '../errors.js';
import type { KeyRange } from '../key-range.js';
import type { RangeTombstone } from '../range-tombstones.js';
import { entriesLength } from './block.js';
import { BlockBuilder } from './block-builder.js';
import { BlockEntries } from './block-entries.js';

// A block with a restart at every entry:
//
//   key = start ‖ [u64 time] ‖ suffix of type RANGE_DELETE        value = end ‖ [u64 time]

/** Collects the range deletions of one table, in any order. */
export class RangeDeletionBuilder {
  private readonly tombstones: RangeTombstone[] = [];

  constructor(private readonly timeBytes: number) {}

  get count(): number {
    return this.tombstones.length;
  }

  /** Copies the keys. */
  add({ start, end, sequence, time }: RangeTombstone): void {
    this.tombstones.push({ start: Slice.over(start.copy()), end: Slice.over(end.copy()), sequence, time });
  }

  /** The block, and the internal keys that bound it. There must be a tombstone. It then starts afresh. */
  finish(): { block: Slice; smallest: Uint8Array; largest: Uint8Array } {
    const sorted = this.tombstones
      .splice(0)
      .sort((a, b) => compareSlices(a.start, b.start) || Number(b.time - a.time) || b.sequence - a.sequence);
    const block = new BlockBuilder(1);
    const [key, value] = [new ByteWriter(), new ByteWriter()];
    let furthest = sorted[0].end;
    for (const tombstone of sorted) {
      block.add(this.startKey(key, tombstone), this.timed(value, tombstone.end, tombstone.time).contents());
      if (compareSlices(tombstone.end, furthest) > 0) furthest = tombstone.end;
    }
    return {
      block: block.finish(),
      smallest: this.startKey(key, sorted[0]).copy(),
      largest: this.timed(key, furthest, MAX_TIME).bytes(RANGE_END_SUFFIX).contents().copy(),
    };
  }

  private startKey(out: ByteWriter, { start, time, sequence }: RangeTombstone): Slice {
    const suffixAt = this.timed(out, start, time).extend(SUFFIX_BYTES);
    writeSuffix(out.region.view, suffixAt, sequence, RANGE_DELETE);
    return out.contents();
  }

  private timed(out: ByteWriter, key: Slice, time: bigint): ByteWriter {
    out.reset().slice(key);
    return this.timeBytes > 0 ? out.bigUint64(time) : out;
  }
}

/** The tombstones point into a copy of `block`. */
export function parseRangeDeletions(block: Slice, timeBytes: number): RangeTombstone[] {
  const { region } = Slice.over(block.copy());
  const entries = new BlockEntries().open(new Slice().set(region, 0, entriesLength(block)), true);
  const tombstones: RangeTombstone[] = [];
  while (entries.next()) {
    const valueAt = entries.reader.position;
    const suffixAt = valueAt - SUFFIX_BYTES;
    const start = new Slice().set(region, valueAt - entries.key.length, entries.key.length);
    start.length -= SUFFIX_BYTES + timeBytes;
    const end = new Slice().set(region, valueAt, entries.valueLength - timeBytes);
    if (entries.shared > 0 || start.length < 0 || end.length < 0 || region.bytes[suffixAt] !== RANGE_DELETE)
      throw corruption('a range deletion is malformed');
    const sequence = checkedSequence(readSequence(region.view, suffixAt));
    tombstones.push({ start, end, sequence, time: timeBytes > 0 ? timeOf(start) : 0n });
  }
  return tombstones;
}

/** RocksDB may store a tombstone that reaches past its table, where it has no effect. */
export function clipTombstones(tombstones: readonly RangeTombstone[], range: KeyRange): RangeTombstone[] {
  const { smallestKey, largestKey } = range;
  const limit = range.excludesLargest ? largestKey : new ByteWriter().slice(largestKey).uint8(0).contents();
  return tombstones
    .map((tombstone) => ({
      ...tombstone,
      start: compareSlices(tombstone.start, smallestKey) < 0 ? smallestKey : tombstone.start,
      end: compareSlices(tombstone.end, limit) > 0 ? limit : tombstone.end,
    }))
    .filter(({ start, end }) => compareSlices(start, end) < 0);
}
