import { compareSlices, type Slice } from './bytes/region.js';

/** User keys. */
export interface KeyRange {
  readonly smallestKey: Slice;
  readonly largestKey: Slice;
  /** The range stops just short of `largestKey`, where a range deletion ends. */
  readonly excludesLargest?: boolean;
}

export function endsBefore(range: KeyRange, key: Slice): boolean {
  const order = compareSlices(range.largestKey, key);
  return order < 0 || (order === 0 && range.excludesLargest === true);
}

export function rangeOf(tables: readonly KeyRange[]): KeyRange {
  let { smallestKey } = tables[0];
  let last = tables[0];
  for (const table of tables) {
    if (compareSlices(table.smallestKey, smallestKey) < 0) smallestKey = table.smallestKey;
    const order = compareSlices(table.largestKey, last.largestKey);
    if (order > 0 || (order === 0 && last.excludesLargest)) last = table;
  }
  return { smallestKey, largestKey: last.largestKey, excludesLargest: last.excludesLargest };
}

/** The first table of a sorted run that reaches up to `key`, or the count of tables. */
export function findTable(run: readonly KeyRange[], key: Slice): number {
  let low = 0;
  let high = run.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (endsBefore(run[middle], key)) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The tables of a sorted run that touch `range`, with any neighbours that share a key with them. */
export function overlapping<T extends KeyRange>(run: readonly T[], range: KeyRange): T[] {
  const joins = (index: number): boolean => !endsBefore(run[index - 1], run[index].smallestKey);
  let start = findTable(run, range.smallestKey);
  let end = start;
  while (end < run.length && !endsBefore(range, run[end].smallestKey)) end++;
  if (end === start) return [];
  while (start > 0 && joins(start)) start--;
  while (end < run.length && joins(end)) end++;
  return run.slice(start, end);
}
