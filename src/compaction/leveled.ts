import { overlapping } from '../key-range.js';
import { LEVELS } from '../manifest/version-edit.js';
import type { CompactionOptions } from '../options.js';
import { type TableInfo, type Tree, totalBytes } from '../tree.js';
import {
  type Compaction,
  LAST_LEVEL,
  MAX_MERGED_RUNS,
  mergeDown,
  nextUsedLevel,
  tablesOf,
} from './compaction.js';
import { moveIfPossible } from './trivial-move.js';

// Leveled compaction, as functions from a tree to a decision.

const LEVEL_RATIO = 10;
export const LEVEL_0_TRIGGER = 4;
/** From here, level 0 goes down whatever that costs. */
const LEVEL_0_PATIENCE = 8;
/** Level 0 goes down once it is at least this fraction of what it would rewrite. */
const WORTHWHILE_SHARE = 1 / 4;
/** A merge within level 0 makes one table, and keeps level 0 from going down meanwhile. */
const MAX_LEVEL_0_MERGE_BYTES = 16 * 1024 * 1024;

interface LevelTargets {
  /** Where level 0 compacts to. */
  readonly baseLevel: number;
  /** 0 for the levels that should be empty. */
  readonly bytes: readonly number[];
}

function levelTargets(tree: Tree<TableInfo>, options: CompactionOptions): LevelTargets {
  return options.dynamicLevels ? dynamicTargets(tree, options) : staticTargets(options);
}

/** Level 1 gets `levelBaseSize`, and each level ten times the one above. */
function staticTargets({ levelBaseSize }: CompactionOptions): LevelTargets {
  const bytes = Array.from({ length: LAST_LEVEL }, (_, above) => levelBaseSize * LEVEL_RATIO ** above);
  return { baseLevel: 1, bytes: [0, ...bytes] };
}

/** Each level gets a tenth of the one below, starting from the real size of the largest. */
function dynamicTargets(tree: Tree<TableInfo>, options: CompactionOptions): LevelTargets {
  const bytes = new Array<number>(LEVELS).fill(0);
  let level = LAST_LEVEL;
  bytes[level] = Math.max(...tree.levelBytes.slice(1));
  for (; level > 1 && bytes[level] > options.levelBaseSize; level--)
    bytes[level - 1] = bytes[level] / LEVEL_RATIO;
  return { baseLevel: Math.min(level, nextUsedLevel(tree, 0) ?? level), bytes };
}

/** About how many bytes compactions must write before every level is within its target. */
export function compactionDebt(tree: Tree<TableInfo>, options: CompactionOptions): number {
  const targets = levelTargets(tree, options);
  let debt = 0;
  let inflow = 0;
  for (let level = targets.baseLevel; level < LAST_LEVEL; level++) {
    const size = tree.levelBytes[level] + inflow;
    inflow = Math.max(0, size - targets.bytes[level]);
    if (inflow > 0) debt += inflow * (1 + Math.min(LEVEL_RATIO, tree.levelBytes[level + 1] / size));
  }
  return debt;
}

export function pickLeveled<T extends TableInfo>(
  tree: Tree<T>,
  options: CompactionOptions,
): Compaction<T> | undefined {
  const targets = levelTargets(tree, options);
  const level0 = pickLevel0(tree, targets.baseLevel);
  let worst = 0;
  // Level 0 competes by its count and, so that it does not pour into a full level, by its bytes.
  const baseBytes = Math.max(tree.levelBytes[targets.baseLevel], targets.bytes[targets.baseLevel], 1);
  let worstScore = level0
    ? Math.max(tree.levels[0].length / LEVEL_0_TRIGGER, tree.levelBytes[0] / baseBytes)
    : 1;
  for (let level = 1; level < LAST_LEVEL; level++) {
    if (tree.levels[level].length === 0) continue;
    const isSurplus = targets.bytes[level] === 0;
    const inflow = level0 ? tree.levelBytes[0] : 0;
    const score = isSurplus ? 1.5 : tree.levelBytes[level] / (targets.bytes[level] + inflow);
    if (score > worstScore) [worst, worstScore] = [level, score];
  }
  const picked = worst === 0 ? level0 : pickCheapest(tree, worst);
  return picked && moveIfPossible(tree, picked, options);
}

function pickLevel0<T extends TableInfo>(tree: Tree<T>, baseLevel: number): Compaction<T> | undefined {
  const tables = tree.levels[0];
  if (tables.length < LEVEL_0_TRIGGER) return undefined;
  const down = mergeDown(tree, 0, tables.slice(-MAX_MERGED_RUNS), baseLevel);
  const lowerBytes = totalBytes(tablesOf(down.inputs.filter((run) => run.level > 0)));
  if (tree.levelBytes[0] >= lowerBytes * WORTHWHILE_SHARE) return down;

  // Under a shared budget flushes can be tiny. Rewriting the base level for each few of them would
  // multiply the writes, so they are first merged with each other, like sizes with like.
  let count = 1;
  for (let bytes = tables[0].meta.size; count < Math.min(tables.length, MAX_MERGED_RUNS); count++) {
    const next = tables[count].meta.size;
    if (next > 2 * bytes || bytes + next > MAX_LEVEL_0_MERGE_BYTES) break;
    bytes += next;
  }
  if (count >= LEVEL_0_TRIGGER) return mergeDown(tree, 0, tables.slice(0, count), 0);
  return tables.length >= LEVEL_0_PATIENCE ? down : undefined;
}

/** The table that rewrites the fewest bytes below it for each byte of its own. */
export function pickCheapest<T extends TableInfo>(tree: Tree<T>, level: number): Compaction<T> {
  const tables = tree.levels[level];
  const costs = tables.map(
    (table) => totalBytes(overlapping(tree.levels[level + 1], table)) / table.meta.size,
  );
  const cheapest = costs.reduce((best, cost, index) => (cost < costs[best] ? index : best), 0);
  return mergeDown(tree, level, overlapping(tables, tables[cheapest]), level + 1);
}
