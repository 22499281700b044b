import { compareSlices, type Slice } from '../bytes/region.js';
import { DELETE, MERGE, PUT } from '../entry.js';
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

/** What a located block says of a key. With `absent`, its table lacks the key. */
type Finding = 'put' | 'deleted' | 'absent' | 'unclear';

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
    return this.valueOf(
      found ?? this.findInTables(family, key, sequence, 0),
      view,
      key,
      sequence,
      needsValue,
    );
  }

  /** Like `get`, for a key that the locator has looked for. */
  getAt(
    location: Location,
    view: View,
    sequence: number,
    fillCache: boolean,
    needsValue: boolean,
  ): Slice | undefined {
    const { key, place } = location;
    if (place === 'nowhere') return undefined;
    this.use.fill = fillCache;
    const entries = place === 'cached' ? location.entries : this.entries;
    switch (place === 'unknown' ? 'unclear' : this.searchBlock(location, entries, sequence)) {
      case 'put':
        return entries.value;
      case 'deleted':
        return undefined;
      case 'absent':
        return this.valueOf(
          this.findInTables(view.family, key, sequence, location.nextRun),
          view,
          key,
          sequence,
          needsValue,
        );
      case 'unclear':
        return this.get(view, key, sequence, fillCache, needsValue);
    }
  }

  finish(): void {
    this.entries.close();
    this.block.release();
    this.memtableCursor.close();
    this.runCursor.close();
    this.resolver.end();
  }

  /** Leaves `entries` at the key's newest version, in a block that may be borrowed from the kernels. */
  private searchBlock(location: Location, entries: BlockCursor, sequence: number): Finding {
    const { key, layout, block, offset, size } = location;
    const table = location.table as Table;
    try {
      if (location.place === 'cached') entries.endSeek(key);
      else {
        entries.open(
          table.findDataBlock(layout as TableLayout, block, offset, size, this.block, this.use, undefined),
        );
        entries.seek(key);
      }
      // The next block may begin with the key.
      if (!entries.valid) return 'unclear';
      if (compareSlices(entries.key, key) !== 0) return 'absent';
      if (entries.sequence() > sequence) return 'unclear';
      const type = entries.type();
      if (type === PUT) return 'put';
      return type === DELETE ? 'deleted' : 'unclear';
    } catch (error) {
      throw table.blame(error);
    }
  }

  /** `found` is at the newest version that the read may see. */
  private valueOf(
    found: Cursor | undefined,
    view: View,
    key: Slice,
    sequence: number,
    needsValue: boolean,
  ): Slice | undefined {
    if (found === undefined) return undefined;
    if (found.type === PUT) return found.value();
    return found.type === MERGE ? this.resolve(view, key, sequence, needsValue) : undefined;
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

  private findInTables(family: Family, key: Slice, sequence: number, firstRun: number): Cursor | undefined {
    const runs = family.tree.runs;
    if (firstRun === runs.length) return undefined;
    this.kernels.hashKey(key.region.view, key.start, key.length);
    const { hashLow, hashHigh } = this.kernels;
    for (let index = firstRun; index < runs.length; index++) {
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
