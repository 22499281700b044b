import { compareSlices, type Slice } from '../bytes/region.js';
import { MERGE, PUT } from '../entry.js';
import type { Family } from '../family.js';
import type { Kernels } from '../kernels/kernels.js';
import { findTable } from '../key-range.js';
import { hashForMemtable } from '../memtable/key-index.js';
import type { Memtable } from '../memtable/memtable.js';
import { MemtableCursor } from '../memtable/memtable-cursor.js';
import { BlockCursor } from '../table/block-cursor.js';
import { HeldBlock } from '../table/held-block.js';
import type { CacheUse, Table } from '../table/table.js';
import type { TableLayout } from '../table/table-layout.js';
import { Coverage } from './coverage.js';
import type { Cursor } from './cursor.js';
import { KeyResolver } from './key-resolver.js';
import type { Location } from './location.js';
import { RunCursor } from './run-cursor.js';
import type { View } from './view.js';

/** Moves to the newest version of `key` at or below `sequence`, if there is one. */
function findVersion(cursor: Cursor, key: Slice, sequence: number): boolean {
  for (; cursor.valid && compareSlices(cursor.key, key) === 0; cursor.next()) {
    if (cursor.sequence <= sequence) return true;
  }
  return false;
}

/** Point reads. One serves all the engines of a thread, since a read never waits. */
export class Reader {
  private readonly use: CacheUse = { fill: true, isReuse: true, isPointRead: true };
  private readonly memtableCursor = new MemtableCursor();
  private readonly runCursor = new RunCursor(this.use, undefined);
  private readonly block = new HeldBlock();
  private readonly entries = new BlockCursor();
  private readonly coverage = new Coverage();
  private readonly resolver = new KeyResolver();

  constructor(private readonly kernels: Kernels) {}

  /**
   * The value is borrowed until `finish`, which must follow even if this throws. Without `needsValue`
   * it may be any bytes, and no merge operator runs.
   */
  get(view: View, key: Slice, sequence: number, fillCache: boolean, needsValue: boolean): Slice | undefined {
    const { family } = view;
    this.use.fill = fillCache;
    if (!family.isPlain || view.overlay !== undefined) return this.resolve(view, key, sequence, needsValue);
    const hash = hashForMemtable(key);
    let found = this.findInMemtable(family.active, key, hash, sequence);
    for (let index = family.sealed.length - 1; found === undefined && index >= 0; index--) {
      found = this.findInMemtable(family.sealed[index], key, hash, sequence);
    }
    found ??= this.findInTables(family, key, sequence);
    if (found === undefined) return undefined;
    if (found.type === PUT) return found.value();
    return found.type === MERGE ? this.resolve(view, key, sequence, needsValue) : undefined;
  }

  /** Like `get`, for a key that the locator has looked for. */
  getAt(
    location: Location,
    view: View,
    sequence: number,
    fillCache: boolean,
    needsValue: boolean,
  ): Slice | undefined {
    if (location.place === 'nowhere') return undefined;
    this.use.fill = fillCache;
    const value = location.place === 'unknown' ? undefined : this.findPutIn(location, sequence);
    return value ?? this.get(view, location.key, sequence, fillCache, needsValue);
  }

  finish(): void {
    this.entries.close();
    this.block.release();
    this.memtableCursor.close();
    this.runCursor.close();
    this.resolver.end();
  }

  /** The value, if the key's newest version is in the block, and is a put that the read may see. */
  private findPutIn(location: Location, sequence: number): Slice | undefined {
    const { key, place } = location;
    const table = location.table as Table;
    const entries = place === 'cached' ? location.entries : this.entries;
    try {
      if (place === 'cached') entries.endSeek(key);
      else {
        const { layout, block, offset, size } = location;
        entries.open(
          table.findDataBlock(layout as TableLayout, block, offset, size, this.block, this.use, undefined),
        );
        entries.seek(key);
      }
      const isFound = entries.valid && compareSlices(entries.key, key) === 0;
      return isFound && entries.type() === PUT && entries.sequence() <= sequence ? entries.value : undefined;
    } catch (error) {
      throw table.blame(error);
    }
  }

  private findInMemtable(
    memtable: Memtable | undefined,
    key: Slice,
    hash: number,
    sequence: number,
  ): Cursor | undefined {
    const cursor = this.memtableCursor;
    return memtable !== undefined && cursor.find(memtable, key, hash) && findVersion(cursor, key, sequence)
      ? cursor
      : undefined;
  }

  private findInTables(family: Family, key: Slice, sequence: number): Cursor | undefined {
    const runs = family.tree.runs;
    if (runs.length === 0) return undefined;
    this.kernels.hashKey(key.region.view, key.start, key.length);
    const { hashLow, hashHigh } = this.kernels;
    for (let index = 0; index < runs.length; index++) {
      if (this.enterRun(runs[index], key, hashLow, hashHigh) && findVersion(this.runCursor, key, sequence))
        return this.runCursor;
    }
    return undefined;
  }

  /** Returns false if the run cannot hold the key. */
  private enterRun(run: readonly Table[], key: Slice, hashLow: number, hashHigh: number): boolean {
    const tableIndex = findTable(run, key);
    if (tableIndex === run.length) return false;
    const table = run[tableIndex];
    if (compareSlices(table.smallestKey, key) > 0 || !table.mayContain(key, hashLow, hashHigh, this.use))
      return false;
    this.runCursor.open(run).seekFrom(tableIndex, key);
    return true;
  }

  private resolve(view: View, key: Slice, sequence: number, needsValue: boolean): Slice | undefined {
    this.gather(view, key, sequence);
    if (needsValue) return this.resolver.result(key);
    return this.resolver.exists ? key : undefined;
  }

  private gather(view: View, key: Slice, sequence: number): void {
    const { resolver, memtableCursor, kernels } = this;
    const { family } = view;
    // Timestamps come in any order, so an older source may hold a later time.
    const mayStop = family.timeBytes === 0;
    resolver.begin(view, sequence, this.coverage.find(view, sequence, key));
    const hash = hashForMemtable(key);
    for (const memtable of family.memtablesUnder(view.overlay?.memtable)) {
      if (memtableCursor.find(memtable, key, hash) && resolver.take(memtableCursor, key) && mayStop) return;
    }
    kernels.hashKey(key.region.view, key.start, key.length);
    const { hashLow, hashHigh } = kernels;
    for (const run of family.tree.runs) {
      if (this.enterRun(run, key, hashLow, hashHigh) && resolver.take(this.runCursor, key) && mayStop) return;
    }
  }
}
