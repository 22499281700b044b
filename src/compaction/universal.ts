import type { CompactionOptions } from '../options.js';
import { type TableInfo, type Tree, totalBytes } from '../tree.js';
import {
  type Compaction,
  LAST_LEVEL,
  MAX_MERGED_RUNS,
  mergeDown,
  nextUsedLevel,
  type Run,
  runsOf,
} from './compaction.js';
import { moveIfPossible } from './trivial-move.js';

// Universal compaction, as functions from a tree to a decision. Only runs that are neighbours in age merge.

/** With more, some are merged whatever their sizes. */
export const MAX_RUNS = 12;
/** With fewer, nothing is done. */
const MIN_RUNS = 4;

export function pickUniversal<T extends TableInfo>(
  tree: Tree<T>,
  options: CompactionOptions,
): Compaction<T> | undefined {
  if (tree.runs.length < MIN_RUNS) return undefined;
  const move = pickMove(tree, options);
  if (move !== undefined) return move;
  const runs = runsOf(tree).slice(-MAX_MERGED_RUNS);
  const sizes = runs.map((run) => totalBytes(run.tables));
  const newerBytes = sizes.slice(0, -1).reduce((sum, size) => sum + size, 0);
  // The newer runs may all be overwrites, and the tree thus twice the size of its data.
  const isBloated = newerBytes >= sizes[sizes.length - 1];
  if (!isBloated && runs.length <= MAX_RUNS) return undefined;
  const [start, end] = isBloated ? [0, runs.length] : bestStretch(sizes);
  return moveIfPossible(tree, mergeRuns(runs, start, end), options);
}

/** The oldest table of level 0 joins the next run if it overlaps nothing there, as in a sequential load. */
function pickMove<T extends TableInfo>(tree: Tree<T>, options: CompactionOptions): Compaction<T> | undefined {
  const oldest = tree.levels[0].slice(-1);
  const level = nextUsedLevel(tree, 0);
  if (oldest.length === 0 || level === undefined) return undefined;
  const move = moveIfPossible(tree, mergeDown(tree, 0, oldest, level), options);
  return move.kind === 'move' ? move : undefined;
}

/**
 * The neighbours whose merge makes the largest of them grow by the greatest factor. The more a byte's
 * run grows with each rewrite, the fewer rewrites take it to the oldest run. The newest wins a tie.
 */
function bestStretch(sizes: readonly number[]): [start: number, end: number] {
  let best: [number, number] = [0, 2];
  let bestGrowth = 1;
  for (let start = 0; start < sizes.length; start++) {
    let total = 0;
    let largest = 0;
    for (let last = start; last < sizes.length; last++) {
      total += sizes[last];
      largest = Math.max(largest, sizes[last]);
      if (total / largest > bestGrowth) [best, bestGrowth] = [[start, last + 1], total / largest];
    }
  }
  return best;
}

/** The result goes as deep as it can while it stays above every older run. */
function mergeRuns<T extends TableInfo>(runs: readonly Run<T>[], start: number, end: number): Compaction<T> {
  const outputLevel = end === runs.length ? LAST_LEVEL : Math.max(0, runs[end].level - 1);
  return { kind: 'merge', inputs: runs.slice(start, end), outputLevel };
}
