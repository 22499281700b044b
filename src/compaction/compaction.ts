import { overlapping, rangeOf } from '../key-range.js';
import type { TableInfo, Tree } from '../tree.js';

/** A decision to merge some tables, or to move them. */
export interface Compaction<T extends TableInfo> {
  readonly level: number;
  readonly outputLevel: number;
  /** From `level`. */
  readonly upper: readonly T[];
  /** What they overlap in `outputLevel`. */
  readonly lower: readonly T[];
  /** Only the manifest changes. */
  readonly isMove: boolean;
}

/** Merges `upper` into `outputLevel`. The levels between the two must be empty. */
export function mergeDown<T extends TableInfo>(
  tree: Tree<T>,
  level: number,
  upper: readonly T[],
  outputLevel: number,
): Compaction<T> {
  const lower = level === outputLevel ? [] : overlapping(tree.levels[outputLevel], rangeOf(upper));
  return { level, outputLevel, upper, lower, isMove: false };
}
