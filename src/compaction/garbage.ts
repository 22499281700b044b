import { overlapping, rangeOf } from '../key-range.js';
import type { CompactionOptions } from '../options.js';
import type { RangeTombstone } from '../range-tombstones.js';
import { type TableInfo, type Tree, totalBytes } from '../tree.js';
import {
  bottomLevel,
  type Compaction,
  dropOf,
  LAST_LEVEL,
  MAX_MERGED_RUNS,
  mergeDown,
  nextUsedLevel,
} from './compaction.js';
import { coveredBytes, coveredTables, type DeletedRange, deletedRanges } from './deleted-ranges.js';
import { moveIfPossible } from './trivial-move.js';

// The compactions that remove tombstones and old versions, as functions from a tree to a decision.
// They come to an end, since each takes tables down or rewrites them at the bottom, and that only once.

/** Garbage is chased if it is this share of all that must be rewritten to be rid of it. */
const WORTHWHILE_SHARE = 1 / 5;
/** For a table whose entries were not counted. */
const ASSUMED_ENTRY_BYTES = 100;

/** What a tree does not show about its garbage. */
export interface GarbageFacts<T> {
  /** No read comes at a lower sequence. */
  readonly oldestReader: number;
  /** By start, and within the table's bounds. */
  tombstonesOf(table: T): readonly RangeTombstone[];
  /** It was written with nothing beneath it and no reader before it, so a rewrite would remove nothing. */
  isSettled(table: T): boolean;
}

/** Whether some garbage may be waiting for the oldest reader to go. */
export function awaitsReader(tree: Tree<TableInfo>, oldestReader: number): boolean {
  return tree.tables.some((table) => table.meta.largestSequence > oldestReader && isLittered([table]));
}

/** Tables that lie wholly under a range deletion go without being read. */
export function pickCovered<T extends TableInfo>(
  tree: Tree<T>,
  facts: GarbageFacts<T>,
): Compaction<T> | undefined {
  const doomed = new Set<T>();
  for (const [index, run] of tree.runs.entries()) {
    for (const range of run.flatMap((table) => rangesOf(table, facts))) {
      for (const older of tree.runs.slice(index + 1))
        for (const table of coveredTables(older, range)) doomed.add(table);
    }
  }
  return dropOf(tree, doomed);
}

/** The deepest garbage goes first, since it has the shortest way. */
export function pickGarbage<T extends TableInfo>(
  tree: Tree<T>,
  options: CompactionOptions,
  facts: GarbageFacts<T>,
): Compaction<T> | undefined {
  for (let level = LAST_LEVEL; level >= 0; level--) {
    for (const upper of candidatesIn(tree, level, facts)) {
      const beneath = runsBeneath(tree, level, upper);
      if (!isWorthChasing(level, upper, beneath, facts)) continue;
      if (level > 0 && beneath.length === 0) return mergeDown(tree, level, upper, level);
      const down = mergeDown(tree, level, upper, nextUsedLevel(tree, level) ?? bottomLevel(tree, options));
      return beneath.length === 0 ? down : moveIfPossible(tree, down, options);
    }
  }
  return undefined;
}

/** Groups of tables that can leave a level. A table of level 0 takes all older ones along. */
function candidatesIn<T extends TableInfo>(tree: Tree<T>, level: number, facts: GarbageFacts<T>): T[][] {
  const tables = level === 0 ? tree.levels[0].slice(-MAX_MERGED_RUNS) : tree.levels[level];
  return tables.flatMap((table, index) => {
    if (!isLittered([table]) || facts.isSettled(table)) return [];
    return [level === 0 ? tables.slice(index) : overlapping(tables, table)];
  });
}

function runsBeneath<T extends TableInfo>(tree: Tree<T>, level: number, upper: readonly T[]): T[][] {
  const range = rangeOf(upper);
  const runs = tree.levels.slice(level + 1).map((run) => overlapping(run, range));
  return runs.filter((run) => run.length > 0);
}

function isWorthChasing<T extends TableInfo>(
  level: number,
  upper: readonly T[],
  beneath: readonly (readonly T[])[],
  facts: GarbageFacts<T>,
): boolean {
  const isFree = upper.every(({ meta }) => meta.largestSequence <= facts.oldestReader);
  if (beneath.length === 0) return isFree && isLittered(upper);
  const all = [...upper, ...beneath.flat()];
  if (isFree && garbageShare(all) >= WORTHWHILE_SHARE) return true;

  let bytes = 0;
  for (const [index, table] of upper.entries()) {
    const olderFlushes = level === 0 ? upper.slice(index + 1).map((older) => [older]) : [];
    const olderRuns = [...olderFlushes, ...beneath];
    for (const range of rangesOf(table, facts))
      for (const run of olderRuns) bytes += coveredBytes(run, range);
  }
  return bytes >= WORTHWHILE_SHARE * totalBytes(all);
}

function isLittered(tables: readonly TableInfo[]): boolean {
  return (
    tables.some(({ meta }) => meta.contents.rangeDeletions > 0) || garbageShare(tables) >= WORTHWHILE_SHARE
  );
}

/** By entries, since a tombstone is small beside what it hides. Merge operands may have to stay. */
function garbageShare(tables: readonly TableInfo[]): number {
  let garbage = 0;
  let entries = 0;
  for (const { meta } of tables) {
    garbage += Math.max(0, meta.contents.garbage - meta.contents.merges);
    entries += meta.contents.entries || meta.size / ASSUMED_ENTRY_BYTES;
  }
  return garbage / entries;
}

function rangesOf<T extends TableInfo>(table: T, facts: GarbageFacts<T>): DeletedRange[] {
  if (table.meta.contents.rangeDeletions === 0) return [];
  return deletedRanges(facts.tombstonesOf(table), facts.oldestReader);
}
