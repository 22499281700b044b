import { overlapping, rangeOf } from '../key-range.js';
import type { TableContents } from '../manifest/version-edit.js';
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
  runsOf,
  tablesOf,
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
  const isHeld = (table: TableInfo): boolean =>
    table.meta.largestSequence > oldestReader && isLittered(table);
  return tree.levels.some((tables) => tables.some(isHeld));
}

/** Tables that lie wholly under a range deletion go without being read. */
export function pickCovered<T extends TableInfo>(
  tree: Tree<T>,
  facts: GarbageFacts<T>,
): Compaction<T> | undefined {
  const doomed = new Set<T>();
  // The oldest run has nothing to cover.
  for (const [index, run] of tree.runs.slice(0, -1).entries()) {
    for (const range of run.filter(isLittered).flatMap((table) => rangesOf(table, facts))) {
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
      if (!isWorthChasing(level, upper, beneath, options, facts)) continue;
      if (level > 0 && beneath.length === 0) return mergeDown(tree, level, upper, level);
      const down = mergeDown(tree, level, upper, nextUsedLevel(tree, level) ?? bottomLevel(tree, options));
      return beneath.length === 0 ? down : moveIfPossible(tree, down, options);
    }
  }
  return options.style === 'universal' ? pickOldestRuns(tree, facts) : undefined;
}

/** Taking tombstones down one run at a time would rewrite a universal tree many times over. */
function pickOldestRuns<T extends TableInfo>(
  tree: Tree<T>,
  facts: GarbageFacts<T>,
): Compaction<T> | undefined {
  const runs = runsOf(tree).slice(-MAX_MERGED_RUNS);
  for (let start = 0; start < runs.length - 1; start++) {
    if (!runs[start].tables.some(isLittered)) continue;
    const inputs = runs.slice(start);
    const tables = tablesOf(inputs);
    if (areFree(tables, facts) && garbageShare(tables, facts) >= WORTHWHILE_SHARE)
      return { kind: 'merge', inputs, outputLevel: LAST_LEVEL };
  }
  return undefined;
}

/** Groups of tables that can leave a level. A table of level 0 takes all older ones along. */
function candidatesIn<T extends TableInfo>(tree: Tree<T>, level: number, facts: GarbageFacts<T>): T[][] {
  const tables = level === 0 ? tree.levels[0].slice(-MAX_MERGED_RUNS) : tree.levels[level];
  return tables
    .filter((table) => isLittered(table) && !facts.isSettled(table))
    .map((table) => (level === 0 ? tables.slice(tables.indexOf(table)) : overlapping(tables, table)));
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
  { style }: CompactionOptions,
  facts: GarbageFacts<T>,
): boolean {
  const isFree = areFree(upper, facts);
  const all = [...upper, ...beneath.flat()];
  const isWayShort = style === 'leveled' || beneath.length === 0;
  if (isFree && isWayShort && garbageShare(all, facts) >= WORTHWHILE_SHARE) return true;
  // Nothing shows how much a range deletion covers in its own table, and a last rewrite is cheap.
  if (beneath.length === 0) return isFree && upper.some(({ meta }) => meta.contents.rangeDeletions > 0);

  let bytes = 0;
  for (const [index, table] of upper.entries()) {
    const olderFlushes = level === 0 ? upper.slice(index + 1).map((older) => [older]) : [];
    const olderRuns = [...olderFlushes, ...beneath];
    for (const range of rangesOf(table, facts))
      for (const run of olderRuns) bytes += coveredBytes(run, range);
  }
  return bytes >= WORTHWHILE_SHARE * totalBytes(all);
}

/** Every reader sees all that they hold. */
function areFree<T extends TableInfo>(tables: readonly T[], { oldestReader }: GarbageFacts<T>): boolean {
  return tables.every(({ meta }) => meta.largestSequence <= oldestReader);
}

function isLittered({ meta: { contents } }: TableInfo): boolean {
  const garbage = garbageIn(contents);
  return contents.rangeDeletions > 0 || (garbage > 0 && garbage >= WORTHWHILE_SHARE * contents.entries);
}

/** Merge operands may have to stay. */
function garbageIn({ garbage, merges }: TableContents): number {
  return Math.max(0, garbage - merges);
}

/** By entries, since a tombstone is small beside what it hides. */
function garbageShare<T extends TableInfo>(tables: readonly T[], facts: GarbageFacts<T>): number {
  let garbage = 0;
  let entries = 0;
  for (const table of tables) {
    const { contents, size } = table.meta;
    if (!facts.isSettled(table)) garbage += garbageIn(contents);
    entries += contents.entries || size / ASSUMED_ENTRY_BYTES;
  }
  return garbage / entries;
}

function rangesOf<T extends TableInfo>(table: T, facts: GarbageFacts<T>): DeletedRange[] {
  if (table.meta.contents.rangeDeletions === 0) return [];
  return deletedRanges(facts.tombstonesOf(table), facts.oldestReader);
}
