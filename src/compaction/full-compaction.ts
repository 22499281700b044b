import { endsBefore, type KeyRange, overlapping, rangeOf } from '../key-range.js';
import type { CompactionOptions } from '../options.js';
import type { TableInfo, Tree } from '../tree.js';
import {
  bottomLevel,
  type Compaction,
  LAST_LEVEL,
  MAX_MERGED_RUNS,
  mergeDown,
  nextUsedLevel,
} from './compaction.js';
import { pickFifoDrop } from './fifo.js';

/** Small steps keep the extra disk space small, and let urgent compactions in between. */
const TABLES_PER_STEP = 4;

/** One sweep that takes a tree's data down to its bottom level and rewrites what was there. */
export class FullCompaction {
  private level = 0;
  private swept: KeyRange | undefined = undefined;
  /** The newest sequence in level 0 at the first step. */
  private lastFlushed: number | undefined = undefined;

  /** Tables numbered from `firstNewNumber` were written after the sweep began. */
  constructor(
    private readonly firstNewNumber: number,
    /** A step must keep trimmed history while upper tables overlap it, so its outputs may be due again. */
    private readonly hasTrimmedHistory = false,
  ) {}

  /** The next step, which must be carried out before the one after it is asked for. */
  next<T extends TableInfo>(
    tree: Tree<T>,
    options: CompactionOptions,
    wallMs: number,
  ): Compaction<T> | undefined {
    if (this.level > LAST_LEVEL) return undefined;
    if (options.style === 'fifo') {
      // A merge would give old data the age of new data.
      this.level = LAST_LEVEL + 1;
      return pickFifoDrop(tree, options, wallMs);
    }
    const bottom = bottomLevel(tree, options);
    for (; this.level <= LAST_LEVEL; this.level++, this.swept = undefined) {
      const level = this.level;
      const tables = tree.levels[level];
      const upper = level === 0 ? this.nextFlushes(tables) : this.nextTables(tables, level === bottom);
      if (upper.length === 0) continue;
      this.swept = rangeOf(upper);
      return mergeDown(tree, level, upper, nextUsedLevel(tree, level) ?? bottom);
    }
    return undefined;
  }

  private nextFlushes<T extends TableInfo>(tables: readonly T[]): T[] {
    this.lastFlushed ??= tables.reduce((last, { meta }) => Math.max(last, meta.largestSequence), -1);
    const oldest = tables.at(-1);
    const isDue = oldest !== undefined && oldest.meta.smallestSequence <= this.lastFlushed;
    return isDue ? tables.slice(-MAX_MERGED_RUNS) : [];
  }

  private nextTables<T extends TableInfo>(run: readonly T[], isBottom: boolean): T[] {
    const isDue = (table: T): boolean =>
      (this.swept === undefined || endsBefore(this.swept, table.largestKey)) &&
      (!isBottom || table.meta.number < this.firstNewNumber || this.mayHoldTrimmed(table));
    const first = run.findIndex(isDue);
    if (first < 0) return [];
    let end = first + 1;
    while (end < Math.min(run.length, first + TABLES_PER_STEP) && isDue(run[end])) end++;
    return overlapping(run, rangeOf(run.slice(first, end)));
  }

  private mayHoldTrimmed({ meta: { contents }, smallestKey }: TableInfo): boolean {
    const isAhead = this.swept === undefined || endsBefore(this.swept, smallestKey);
    return this.hasTrimmedHistory && isAhead && contents.garbage + contents.merges > 0;
  }
}
