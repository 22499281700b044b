import { compareSlices } from './bytes/region.js';
import type { KeyRange } from './key-range.js';
import { LEVELS, type TableMeta } from './manifest/version-edit.js';

export interface TableInfo extends KeyRange {
  readonly meta: TableMeta;
}

export function totalBytes(tables: readonly TableInfo[]): number {
  return tables.reduce((sum, table) => sum + table.meta.size, 0);
}

export function inKeyOrder<T extends TableInfo>(tables: readonly T[]): T[] {
  return tables.toSorted(
    // RocksDB may spread the versions of one key over neighbouring tables, newest first.
    (a, b) =>
      compareSlices(a.smallestKey, b.smallestKey) ||
      compareSlices(a.largestKey, b.largestKey) ||
      b.meta.smallestSequence - a.meta.smallestSequence,
  );
}

function newestFirst<T extends TableInfo>(tables: readonly T[]): T[] {
  const hasEpochs = tables.every((table) => table.meta.epoch > 0);
  return tables.toSorted(
    ({ meta: a }, { meta: b }) =>
      (hasEpochs ? b.epoch - a.epoch : 0) ||
      b.largestSequence - a.largestSequence ||
      b.smallestSequence - a.smallestSequence ||
      b.number - a.number,
  );
}

/** The tables of one column family at one moment. Level 0 is newest first, the others in key order. */
export class Tree<T extends TableInfo> {
  readonly levelBytes: readonly number[];
  /** Newest first: each table of level 0, then each deeper level that has tables. */
  readonly runs: readonly (readonly T[])[];

  constructor(readonly levels: readonly (readonly T[])[] = Array.from({ length: LEVELS }, () => [])) {
    this.levelBytes = levels.map(totalBytes);
    this.runs = [
      ...levels[0].map((table) => [table]),
      ...levels.slice(1).filter((level) => level.length > 0),
    ];
  }

  get tables(): T[] {
    return this.levels.flat();
  }

  /** Takes `removed` from wherever they are, and puts `added` in `level`. */
  with(removed: readonly T[], level: number, added: readonly T[]): Tree<T> {
    const gone = new Set(removed);
    const levels = this.levels.map((tables) => tables.filter((table) => !gone.has(table)));
    levels[level] = (level === 0 ? newestFirst : inKeyOrder)([...levels[level], ...added]);
    return new Tree(levels);
  }
}
