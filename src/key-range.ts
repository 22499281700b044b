import { compareSlices, type Slice } from './bytes/region.js';

/** User keys, both included. */
export interface KeyRange {
  readonly smallestKey: Slice;
  readonly largestKey: Slice;
}

export function rangeOf(tables: readonly KeyRange[]): KeyRange {
  let { smallestKey, largestKey } = tables[0];
  for (const table of tables) {
    if (compareSlices(table.smallestKey, smallestKey) < 0) smallestKey = table.smallestKey;
    if (compareSlices(table.largestKey, largestKey) > 0) largestKey = table.largestKey;
  }
  return { smallestKey, largestKey };
}

/** The first table of a sorted run that reaches up to `key`, or the count of tables. */
export function findTable(run: readonly KeyRange[], key: Slice): number {
  let low = 0;
  let high = run.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (compareSlices(run[middle].largestKey, key) < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The tables of a sorted run that touch `range`, with any neighbours that share a key with them. */
export function overlapping<T extends KeyRange>(run: readonly T[], range: KeyRange): T[] {
  const joins = (index: number): boolean =>
    compareSlices(run[index - 1].largestKey, run[index].smallestKey) === 0;
  let start = findTable(run, range.smallestKey);
  let end = start;
  while (end < run.length && compareSlices(run[end].smallestKey, range.largestKey) <= 0) end++;
  if (end === start) return [];
  while (start > 0 && joins(start)) start--;
  while (end < run.length && joins(end)) end++;
  return run.slice(start, end);
}
