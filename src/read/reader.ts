import { compareSlices, type Slice } from '../bytes/region.js';
import { PUT } from '../entry.js';
import type { Family } from '../family.js';
import type { Kernels } from '../kernels/kernels.js';
import { findTable } from '../key-range.js';
import { hashForMemtable } from '../memtable/key-filter.js';
import type { Memtable } from '../memtable/memtable.js';
import { MemtableCursor } from '../memtable/memtable-cursor.js';
import type { CacheUse } from '../table/table.js';
import type { Cursor } from './cursor.js';
import { RunCursor } from './run-cursor.js';

/** Moves to the newest version of `key` at or below `sequence`, if there is one. */
function findVersion(cursor: Cursor, key: Slice, sequence: number): boolean {
  for (; cursor.valid && compareSlices(cursor.key, key) === 0; cursor.next()) {
    if (cursor.sequence <= sequence) return true;
  }
  return false;
}

/** Point reads. One serves all the engines of a thread, since a read never waits. */
export class Reader {
  private readonly use: CacheUse = { fill: true, isReuse: true };
  private readonly memtableCursor = new MemtableCursor();
  private readonly runCursor = new RunCursor(this.use, undefined);

  constructor(private readonly kernels: Kernels) {}

  /** The value is borrowed until `finish`, which must follow even if this throws. */
  get(family: Family, key: Slice, sequence: number, fillCache: boolean): Slice | undefined {
    const hash = hashForMemtable(key);
    let found = this.findInMemtable(family.active, key, hash, sequence);
    for (let index = family.sealed.length - 1; found === undefined && index >= 0; index--) {
      found = this.findInMemtable(family.sealed[index], key, hash, sequence);
    }
    this.use.fill = fillCache;
    found ??= this.findInTables(family, key, sequence);
    return found !== undefined && found.type === PUT ? found.value() : undefined;
  }

  finish(): void {
    this.memtableCursor.close();
    this.runCursor.close();
  }

  private findInMemtable(
    memtable: Memtable | undefined,
    key: Slice,
    hash: number,
    sequence: number,
  ): Cursor | undefined {
    const cursor = this.memtableCursor;
    if (memtable === undefined || !cursor.find(memtable, key, hash)) return undefined;
    return findVersion(cursor, key, sequence) ? cursor : undefined;
  }

  private findInTables(family: Family, key: Slice, sequence: number): Cursor | undefined {
    const runs = family.tree.runs;
    if (runs.length === 0) return undefined;
    this.kernels.hashKey(key.region.view, key.start, key.length);
    const { hashLow, hashHigh } = this.kernels;
    for (let index = 0; index < runs.length; index++) {
      const run = runs[index];
      const tableIndex = findTable(run, key);
      if (tableIndex === run.length) continue;
      const table = run[tableIndex];
      if (compareSlices(table.smallestKey, key) > 0 || !table.mayContain(key, hashLow, hashHigh, this.use))
        continue;
      const cursor = this.runCursor.open(run);
      cursor.seekFrom(tableIndex, key);
      if (findVersion(cursor, key, sequence)) return cursor;
    }
    return undefined;
  }
}
