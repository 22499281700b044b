import type { CompactionOptions } from '../options.js';
import type { TableInfo, Tree } from '../tree.js';
import { type Compaction, mergeDown, tablesOf } from './compaction.js';
import { pickFifo } from './fifo.js';
import { type GarbageFacts, pickCovered, pickGarbage } from './garbage.js';
import { pickLeveled } from './leveled.js';
import { pickUniversal } from './universal.js';

/** What a tree needs next, whichever style gave it its shape. Without `garbage`, none is chased. */
export function pickCompaction<T extends TableInfo>(
  tree: Tree<T>,
  options: CompactionOptions,
  wallMs: number,
  garbage: GarbageFacts<T> | undefined,
): Compaction<T> | undefined {
  const picked =
    (garbage && pickCovered(tree, garbage)) ??
    pickByStyle(tree, options, wallMs) ??
    (garbage && pickGarbage(tree, options, garbage));
  return picked?.kind === 'merge' && picked.outputLevel === 0 ? withWholeEpoch(tree, picked) : picked;
}

function pickByStyle<T extends TableInfo>(
  tree: Tree<T>,
  options: CompactionOptions,
  wallMs: number,
): Compaction<T> | undefined {
  switch (options.style) {
    case 'leveled':
      return pickLeveled(tree, options);
    case 'universal':
      return pickUniversal(tree, options);
    case 'fifo':
      return pickFifo(tree, options, wallMs);
  }
}

/**
 * The output takes the epoch of the oldest input. RocksDB may have given that to several tables, and
 * requires that those do not overlap, so they all join the merge.
 */
function withWholeEpoch<T extends TableInfo>(tree: Tree<T>, merge: Compaction<T>): Compaction<T> {
  const inputs = tablesOf(merge.inputs);
  const { epoch } = inputs[inputs.length - 1].meta;
  if (epoch === 0) return merge;
  const tables = tree.levels[0];
  const belongs = (table: T): boolean => table.meta.epoch === epoch || inputs.includes(table);
  return mergeDown(tree, 0, tables.slice(tables.findIndex(belongs), tables.findLastIndex(belongs) + 1), 0);
}
