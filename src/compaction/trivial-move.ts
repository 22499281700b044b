import { endsBefore, overlapping, rangeOf } from '../key-range.js';
import type { CompactionOptions } from '../options.js';
import { inKeyOrder, type TableInfo, type Tree, totalBytes } from '../tree.js';
import { type Compaction, tablesOf } from './compaction.js';

/** A table is not moved onto more than so many target sizes of data, which it would later rewrite. */
const MAX_OVERLAP_FILES = 25;
/** Moving the small tables of many flushes would leave a level of countless crumbs. */
const LEAST_SHARE_OF_TARGET = 1 / 16;

/** Turns a merge of tables that do not overlap into a move. */
export function moveIfPossible<T extends TableInfo>(
  tree: Tree<T>,
  merge: Compaction<T>,
  options: CompactionOptions,
): Compaction<T> {
  const { inputs, outputLevel } = merge;
  const moved = inputs.filter((run) => run.level !== outputLevel);
  if (moved.length === 0) return merge;
  const sorted = inKeyOrder(tablesOf(inputs));
  if (!sorted.every((table, index) => index === 0 || endsBefore(sorted[index - 1], table.smallestKey)))
    return merge;

  const flushed = tablesOf(moved.filter((run) => run.level === 0));
  if (totalBytes(flushed) < flushed.length * options.targetFileSize * LEAST_SHARE_OF_TARGET) return merge;
  // A universal merge takes whole runs, so what lies beneath one table costs it nothing.
  const beneath = options.style === 'leveled' ? (tree.levels[outputLevel + 1] ?? []) : [];
  if (totalBytes(overlapping(beneath, rangeOf(sorted))) > MAX_OVERLAP_FILES * options.targetFileSize)
    return merge;
  return { kind: 'move', inputs: moved, outputLevel };
}
