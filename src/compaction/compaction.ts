import { overlapping, rangeOf } from '../key-range.js';
import { LEVELS } from '../manifest/version-edit.js';
import type { CompactionOptions } from '../options.js';
import type { TableInfo, Tree } from '../tree.js';

export const LAST_LEVEL = LEVELS - 1;
/** Each run costs a job a buffer and a cursor, and FIFO can leave thousands of them. */
export const MAX_MERGED_RUNS = 64;

/** Tables of one level that do not overlap, in key order. */
export interface Run<T extends TableInfo> {
  readonly level: number;
  readonly tables: readonly T[];
}

/** A decision about some tables. A `move` and a `drop` change only the manifest. */
export interface Compaction<T extends TableInfo> {
  readonly kind: 'merge' | 'move' | 'drop';
  /** Newest first. */
  readonly inputs: readonly Run<T>[];
  /** It means nothing for a `drop`. */
  readonly outputLevel: number;
  /** User keys after which an output must end. */
  readonly cuts?: readonly Uint8Array[];
}

export function tablesOf<T extends TableInfo>(runs: readonly Run<T>[]): T[] {
  return runs.flatMap((run) => run.tables);
}

/** Some tables of one level. In level 0, each is a run of its own. */
export function runsIn<T extends TableInfo>(level: number, tables: readonly T[]): Run<T>[] {
  if (level === 0) return tables.map((table) => ({ level, tables: [table] }));
  return tables.length === 0 ? [] : [{ level, tables }];
}

/** Newest first. */
export function runsOf<T extends TableInfo>(tree: Tree<T>): Run<T>[] {
  return tree.levels.flatMap((tables, level) => runsIn(level, tables));
}

/** The first level under `level` that has tables. */
export function nextUsedLevel(tree: Tree<TableInfo>, level: number): number | undefined {
  const next = tree.levels.findIndex((tables, index) => index > level && tables.length > 0);
  return next < 0 ? undefined : next;
}

/** Where the oldest data belongs. Static levels grow from the top, and the others from the bottom. */
export function bottomLevel(tree: Tree<TableInfo>, options: CompactionOptions): number {
  if (options.style !== 'leveled' || options.dynamicLevels) return LAST_LEVEL;
  const deepest = tree.levels.findLastIndex((tables) => tables.length > 0);
  return Math.max(1, deepest);
}

/** Merges `upper` with what it overlaps in `outputLevel`. The levels between the two must be empty. */
export function mergeDown<T extends TableInfo>(
  tree: Tree<T>,
  level: number,
  upper: readonly T[],
  outputLevel: number,
): Compaction<T> {
  const lower = level === outputLevel ? [] : overlapping(tree.levels[outputLevel], rangeOf(upper));
  return { kind: 'merge', inputs: [...runsIn(level, upper), ...runsIn(outputLevel, lower)], outputLevel };
}

/** `undefined` if there is nothing to drop. */
export function dropOf<T extends TableInfo>(
  tree: Tree<T>,
  doomed: ReadonlySet<T>,
): Compaction<T> | undefined {
  if (doomed.size === 0) return undefined;
  const isDoomed = (table: T): boolean => doomed.has(table);
  const inputs = tree.levels.flatMap((tables, level) => runsIn(level, tables.filter(isDoomed)));
  return { kind: 'drop', inputs, outputLevel: 0 };
}
