import {
  type Compaction,
  LAST_LEVEL,
  MAX_MERGED_RUNS,
  mergeDown,
  nextUsedLevel,
  tablesOf,
} from '../compaction/compaction.js';
import { isSmallForFifo } from '../compaction/fifo.js';
import { pickCheapest } from '../compaction/leveled.js';
import { moveIfPossible } from '../compaction/trivial-move.js';
import type { CompactionOptions } from '../options.js';
import { type TableInfo, type Tree, totalBytes } from '../tree.js';

// What belongs in the remote and how data gets there, as functions from a tree to a decision.

/** Wide merges into the last level are first cut into pieces, which wait here. */
export const PIECE_LEVEL = LAST_LEVEL - 1;
/** From here, level 0 does not wait for a merge that waits for the remote. */
const LEVEL_0_PATIENCE = 8;

/** FIFO has only level 0. There a table is cold once it will not be merged any more, or else `isPressed`. */
export function coldTables<T extends TableInfo>(
  tree: Tree<T>,
  options: CompactionOptions,
  isPressed: boolean,
): readonly T[] {
  if (options.style !== 'fifo') return tree.levels[LAST_LEVEL];
  return tree.tables.filter((table) => isPressed || !isSmallForFifo(table, options)).reverse();
}

/** The step that takes local data nearest to the remote. */
export function pickDescent<T extends TableInfo>(
  tree: Tree<T>,
  options: CompactionOptions,
): Compaction<T> | undefined {
  const level = tree.levels.findLastIndex((tables, index) => index < LAST_LEVEL && tables.length > 0);
  if (level < 0 || options.style === 'fifo') return undefined;
  const upper = level === 0 ? tree.levels[0].slice(-MAX_MERGED_RUNS) : tree.levels[level];
  const merge = level === PIECE_LEVEL ? pickCheapest(tree, level) : mergeDown(tree, level, upper, LAST_LEVEL);
  return moveIfPossible(tree, merge, options);
}

/** Keeps writes going without touching the last level. */
export function pickStopgap<T extends TableInfo>(
  tree: Tree<T>,
  options: CompactionOptions,
): Compaction<T> | undefined {
  if (options.style === 'fifo' || tree.levels[0].length < LEVEL_0_PATIENCE) return undefined;
  const outputLevel = Math.min(PIECE_LEVEL, nextUsedLevel(tree, 0) ?? PIECE_LEVEL);
  return mergeDown(tree, 0, tree.levels[0].slice(-MAX_MERGED_RUNS), outputLevel);
}

/**
 * A merge needs its inputs on the disk, and a few flushes may overlap all of the last level. This gives a step
 * towards `wanted` that takes about `maxBytes` of that level at most. A table that `isPiece` is never cut
 * again, since a range deletion can keep it wide.
 */
export function narrowed<T extends TableInfo>(
  tree: Tree<T>,
  wanted: Compaction<T>,
  maxBytes: number,
  isPiece: (table: T) => boolean,
): Compaction<T> {
  const lowerOf = ({ inputs }: Compaction<T>): T[] =>
    tablesOf(inputs.filter(({ level }) => level === LAST_LEVEL));
  const upperOf = ({ inputs }: Compaction<T>): Compaction<T>['inputs'] =>
    inputs.filter(({ level }) => level < LAST_LEVEL);
  const isNarrow = (step: Compaction<T>): boolean =>
    lowerOf(step).length <= 1 || totalBytes(lowerOf(step)) <= maxBytes;
  if (wanted.kind !== 'merge' || upperOf(wanted).length === 0 || isNarrow(wanted)) return wanted;
  const step = tree.levels[PIECE_LEVEL].length > 0 ? pickCheapest(tree, PIECE_LEVEL) : wanted;
  if (isNarrow(step) || tablesOf(upperOf(step)).every(isPiece)) return step;

  const lower = lowerOf(step);
  const cuts: Uint8Array[] = [];
  let bytes = 0;
  for (const [index, { meta }] of lower.entries()) {
    if (index > 0 && bytes + meta.size > maxBytes) {
      cuts.push(lower[index - 1].largestKey.copy());
      bytes = 0;
    }
    bytes += meta.size;
  }
  return { kind: 'merge', inputs: upperOf(step), outputLevel: PIECE_LEVEL, cuts };
}
