import { compareSlices, type Slice } from '../bytes/region.js';
import { overlapping, rangeOf } from '../key-range.js';
import type { TableInfo, Tree } from '../tree.js';
import { type Compaction, mergeDown } from './compaction.js';
import { LAST_LEVEL } from './leveled.js';

/** Small steps keep the extra disk space small, and let urgent compactions in between. */
const TABLES_PER_STEP = 4;

/** One sweep that takes a tree's data down to the last level and rewrites what was there. */
export class FullCompaction {
  private level = 0;
  private sweptThrough: Slice | undefined = undefined;

  /** Tables numbered from `firstNewNumber` were written after the sweep began. */
  constructor(private readonly firstNewNumber: number) {}

  /** The next step, which then counts as done. */
  next<T extends TableInfo>(tree: Tree<T>): Compaction<T> | undefined {
    for (; this.level <= LAST_LEVEL; this.level++, this.sweptThrough = undefined) {
      const level = this.level;
      const upper = level === 0 ? tree.levels[0] : this.nextTables(tree.levels[level]);
      if (upper.length === 0) continue;
      if (level === 0) this.level++;
      else this.sweptThrough = rangeOf(upper).largestKey;
      const nextUsed = tree.levels.findIndex((tables, index) => index > level && tables.length > 0);
      return mergeDown(tree, level, upper, nextUsed < 0 ? LAST_LEVEL : nextUsed);
    }
    return undefined;
  }

  private nextTables<T extends TableInfo>(run: readonly T[]): T[] {
    const isDue = (table: T): boolean =>
      (this.sweptThrough === undefined || compareSlices(table.largestKey, this.sweptThrough) > 0) &&
      (this.level < LAST_LEVEL || table.meta.number < this.firstNewNumber);
    const first = run.findIndex(isDue);
    if (first < 0) return [];
    let end = first + 1;
    while (end < Math.min(run.length, first + TABLES_PER_STEP) && isDue(run[end])) end++;
    return overlapping(run, rangeOf(run.slice(first, end)));
  }
}
