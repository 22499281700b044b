import { offsetOf, segmentOf } from '../bytes/address.js';
import { copyBytes, type Region, Slice } from '../bytes/region.js';
import { timeOf } from '../entry.js';
import { type RangeTombstone, RangeTombstones } from '../range-tombstones.js';
import type { ChunkSpace } from './chunk-space.js';
import { setWordAt, wordAt } from './node.js';

// A range deletion, at a 16-byte boundary of a segment:
//
//    0  f64  sequence
//    8  i32  address of the one published before it
//   12  i32  address of the end key, which lies apart so that no stretch need hold two long keys
//   16  u32  length of the end key
//   20  u32  length of the start key
//   24       the start key, and its u64 time in a family with timestamps

const EARLIER_AT = 8;
const END_AT = 12;
const END_LENGTH_AT = 16;
const START_LENGTH_AT = 20;
const START_AT = 24;

function readTombstone(segments: readonly Region[], record: number, timeBytes: number): RangeTombstone {
  const region = segments[segmentOf(record)];
  const start = new Slice().set(
    region,
    offsetOf(record) + START_AT,
    wordAt(segments, record, START_LENGTH_AT),
  );
  const end = wordAt(segments, record, END_AT);
  return {
    start,
    end: new Slice().set(segments[segmentOf(end)], offsetOf(end), wordAt(segments, record, END_LENGTH_AT)),
    sequence: region.view.getFloat64(offsetOf(record), true),
    time: timeBytes === 0 ? 0n : timeOf(start),
  };
}

/** `newest` and all that were published before it, oldest first. */
export function readTombstones(
  segments: readonly Region[],
  newest: number,
  timeBytes: number,
): RangeTombstone[] {
  const tombstones: RangeTombstone[] = [];
  for (let record = newest; record !== 0; record = wordAt(segments, record, EARLIER_AT))
    tombstones.push(readTombstone(segments, record, timeBytes));
  return tombstones.reverse();
}

/** The range deletions of one memtable. */
export class StoredTombstones {
  published: RangeTombstones | undefined = undefined;
  /** The address of the one published last, or 0. */
  newest = 0;

  private readonly staged: number[] = [];
  private markedStaged = 0;

  constructor(
    private readonly segments: readonly Region[],
    private readonly space: ChunkSpace,
    private readonly timeBytes: number,
  ) {}

  stage(start: Slice, end: Slice, sequence: number): boolean {
    const { segments, space, timeBytes } = this;
    const record = space.take(START_AT + start.length + timeBytes);
    const endCopy = record === 0 ? 0 : space.take(Math.max(1, end.length));
    if (endCopy === 0) return false;
    const region = segments[segmentOf(record)];
    region.view.setFloat64(offsetOf(record), sequence, true);
    setWordAt(segments, record, END_AT, endCopy);
    setWordAt(segments, record, END_LENGTH_AT, end.length);
    setWordAt(segments, record, START_LENGTH_AT, start.length);
    copyBytes(start.region, start.start, start.length + timeBytes, region, offsetOf(record) + START_AT);
    copyBytes(end.region, end.start, end.length, segments[segmentOf(endCopy)], offsetOf(endCopy));
    this.staged.push(record);
    return true;
  }

  setMark(): void {
    this.markedStaged = this.staged.length;
  }

  undo(): void {
    this.staged.length = this.markedStaged;
  }

  abandon(): void {
    this.staged.length = 0;
  }

  /** Returns how many were staged. */
  publish(): number {
    const count = this.staged.length;
    for (const record of this.staged) {
      setWordAt(this.segments, record, EARLIER_AT, this.newest);
      this.newest = record;
      this.published ??= new RangeTombstones();
      this.published.add(readTombstone(this.segments, record, this.timeBytes));
    }
    this.staged.length = 0;
    return count;
  }
}
