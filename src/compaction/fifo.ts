import { overlapping } from '../key-range.js';
import type { CompactionOptions } from '../options.js';
import { type TableInfo, type Tree, totalBytes } from '../tree.js';
import { type Compaction, dropOf, MAX_MERGED_RUNS, mergeDown } from './compaction.js';

// FIFO compaction, as functions from a tree and the time to a decision. A table goes only when every
// older run has gone or goes with it, since it may hide a version there.

/** A merged table holds at most about this part of `maxSize`, and spans at most this part of `ttl`. */
const GRAIN = 1 / 32;
/** A table is small if so many of it would not fill a merged one. */
const MIN_MERGED_TABLES = 4;
/** So many small tables stop waiting to fill one, if their merge makes each grow by the factor below. */
const CROWD = 32;
const CROWD_GROWTH = 8;

export function pickFifo<T extends TableInfo>(
  tree: Tree<T>,
  options: CompactionOptions,
  wallMs: number,
): Compaction<T> | undefined {
  return pickFifoDrop(tree, options, wallMs) ?? pickSmall(tree, options);
}

/** What `ttl` and `maxSize` leave no room for. */
export function pickFifoDrop<T extends TableInfo>(
  tree: Tree<T>,
  { ttl, maxSize }: CompactionOptions,
  wallMs: number,
): Compaction<T> | undefined {
  const doomed = new Set<T>();
  let bytes = tree.levelBytes.reduce((sum, levelBytes) => sum + levelBytes, 0);
  for (const { tables, createdMs } of oldestFirst(tree)) {
    const isExpired = ttl !== null && createdMs + ttl <= wallMs;
    if (!isExpired && bytes <= maxSize) break;
    for (const table of tables) doomed.add(table);
    bytes -= totalBytes(tables);
  }
  return dropOf(tree, doomed);
}

/** When the next table expires, or `Infinity`. */
export function nextExpiryMs(tree: Tree<TableInfo>, { ttl }: CompactionOptions): number {
  if (ttl !== null) for (const { createdMs } of oldestFirst(tree)) return createdMs + ttl;
  return Number.POSITIVE_INFINITY;
}

/** Tables that can only go together, and a time by which all their entries had been written. */
interface Generation<T> {
  readonly tables: readonly T[];
  readonly createdMs: number;
}

/** A table of unknown age is at least as old as the tables of level 0 that are newer than it. */
function* oldestFirst<T extends TableInfo>(tree: Tree<T>): Generator<Generation<T>> {
  const flushed = tree.levels[0];
  const bounds: number[] = [];
  for (const { meta } of flushed) bounds.push(meta.createdMs || (bounds.at(-1) ?? Number.POSITIVE_INFINITY));
  const unknownMs = bounds.at(-1) ?? Number.POSITIVE_INFINITY;
  for (const run of tree.levels.slice(1).reverse()) {
    const generations: Generation<T>[] = [];
    for (let index = 0; index < run.length; ) {
      // The versions of one key may span neighbouring tables.
      const tables = overlapping(run, run[index]);
      const createdMs = Math.max(...tables.map(({ meta }) => meta.createdMs || unknownMs));
      generations.push({ tables, createdMs });
      index += Math.max(1, tables.length);
    }
    yield* generations.sort((a, b) => a.createdMs - b.createdMs || 0);
  }
  for (let index = flushed.length - 1; index >= 0; index--)
    yield { tables: [flushed[index]], createdMs: bounds[index] };
}

function goalBytesOf({ targetFileSize, maxSize }: CompactionOptions): number {
  return Math.min(targetFileSize, maxSize * GRAIN);
}

/** Only such a table is ever merged. */
export function isSmallForFifo({ meta }: TableInfo, options: CompactionOptions): boolean {
  return meta.size * MIN_MERGED_TABLES < goalBytesOf(options);
}

function pickSmall<T extends TableInfo>(
  tree: Tree<T>,
  options: CompactionOptions,
): Compaction<T> | undefined {
  const goalBytes = goalBytesOf(options);
  const merge = (tables: T[]): Compaction<T> =>
    mergeDown(tree, 0, tables.slice(0, MAX_MERGED_RUNS).reverse(), 0);
  // Small neighbours of one period, oldest first.
  let stretch: T[] = [];
  let bytes = 0;
  for (const table of tree.levels[0].toReversed()) {
    const isSmall = isSmallForFifo(table, options);
    if (stretch.length > 0 && (!isSmall || periodOf(table, options) !== periodOf(stretch[0], options))) {
      if (stretch.length >= MIN_MERGED_TABLES) return merge(stretch);
      [stretch, bytes] = [[], 0];
    }
    if (!isSmall) continue;
    stretch.push(table);
    bytes += table.meta.size;
    if (bytes >= goalBytes) return merge(stretch);
  }
  const crowd = crowdAtEnd(stretch);
  return crowd && merge(crowd);
}

/** The periods are fixed, so that no series of merges makes a table span more than one. */
function periodOf({ meta }: TableInfo, { ttl }: CompactionOptions): number {
  if (meta.createdMs === 0) return -1;
  return ttl === null ? 0 : Math.floor(meta.createdMs / (ttl * GRAIN));
}

function crowdAtEnd<T extends TableInfo>(tables: readonly T[]): T[] | undefined {
  let start: number | undefined;
  let total = 0;
  let largest = 0;
  for (let index = tables.length - 1; index >= 0; index--) {
    total += tables[index].meta.size;
    largest = Math.max(largest, tables[index].meta.size);
    if (tables.length - index >= CROWD && total >= CROWD_GROWTH * largest) start = index;
  }
  return start === undefined ? undefined : tables.slice(start);
}
