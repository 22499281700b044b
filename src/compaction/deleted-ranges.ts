import { compareSlices, type Slice } from '../bytes/region.js';
import { endsBefore, type KeyRange, overlapping } from '../key-range.js';
import type { RangeTombstone } from '../range-tombstones.js';
import type { TableInfo } from '../tree.js';

// What the range deletions of one table do to older tables, judged by their bounds alone.

/** So many bytes of a key, after a common prefix, place it between two others. */
const PLACING_BYTES = 6;

/** Keys that are all deleted, at `sequence` or later. */
export interface DeletedRange extends KeyRange {
  readonly sequence: number;
}

/** The tombstones up to `oldestReader`, given by start, as ranges that do not touch. */
export function deletedRanges(tombstones: readonly RangeTombstone[], oldestReader: number): DeletedRange[] {
  const ranges: { smallestKey: Slice; largestKey: Slice; excludesLargest: true; sequence: number }[] = [];
  for (const { start: smallestKey, end: largestKey, sequence } of tombstones) {
    if (sequence > oldestReader) continue;
    const last = ranges.at(-1);
    if (last === undefined || compareSlices(last.largestKey, smallestKey) < 0)
      ranges.push({ smallestKey, largestKey, excludesLargest: true, sequence });
    else {
      last.largestKey = later(last.largestKey, largestKey);
      last.sequence = Math.min(last.sequence, sequence);
    }
  }
  return ranges;
}

/** The tables of an older run that hold nothing but what `range` deletes. */
export function coveredTables<T extends TableInfo>(run: readonly T[], range: DeletedRange): T[] {
  return overlapping(run, range).filter(
    (table) =>
      table.meta.largestSequence < range.sequence &&
      compareSlices(range.smallestKey, table.smallestKey) <= 0 &&
      endsBefore(table, range.largestKey),
  );
}

/** About how many bytes of an older run `range` deletes, if each table's keys are evenly spread. */
export function coveredBytes(run: readonly TableInfo[], range: KeyRange): number {
  return overlapping(run, range).reduce(
    (sum, table) => sum + table.meta.size * coveredShare(table, range),
    0,
  );
}

function coveredShare(table: KeyRange, range: KeyRange): number {
  const from = later(range.smallestKey, table.smallestKey);
  const to = earlier(range.largestKey, table.largestKey);
  if (compareSlices(from, to) > 0) return 0;
  const [first, start, end, last] = placesOf([table.smallestKey, from, to, table.largestKey]);
  return last > first ? (end - start) / (last - first) : 1;
}

/** Reads ascending keys as numbers, whose digits are the span of byte values that the keys use. */
function placesOf(keys: readonly Slice[]): number[] {
  const texts = keys.map(({ region, start, length }) => region.bytes.subarray(start, start + length));
  const [first, last] = [texts[0], texts[texts.length - 1]];
  let common = 0;
  while (common < first.length && first[common] === last[common]) common++;
  const digits = texts.map((text) => [...text.subarray(common, common + PLACING_BYTES)]);
  const lowest = Math.min(...digits.flat());
  const base = Math.max(...digits.flat()) - lowest + 2;
  // The digit 0 is the end of a key, which sorts before every byte.
  return digits.map((bytes) => bytes.reduce((sum, byte, at) => sum + (byte - lowest + 1) / base ** at, 0));
}

function earlier(a: Slice, b: Slice): Slice {
  return compareSlices(a, b) <= 0 ? a : b;
}

function later(a: Slice, b: Slice): Slice {
  return compareSlices(a, b) >= 0 ? a : b;
}
