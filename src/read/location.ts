import { Slice } from '../bytes/region.js';
import { BlockCursor } from '../table/block-cursor.js';
import { HeldBlock } from '../table/held-block.js';
import type { Table } from '../table/table.js';
import type { TableLayout } from '../table/table-layout.js';

/**
 * - `unknown`: the get must search as usual.
 * - `nowhere`: no memtable or table holds the key.
 * - `block`: nothing newer than this block of this table holds it.
 * - `cached`: likewise, and `entries` is open on the block, with its search narrowed down.
 */
type Place = 'unknown' | 'nowhere' | 'block' | 'cached';

const NO_KEY = new Slice();

/** Where a get will find its key. It is valid until the thread's step ends, or anything is written. */
export class Location {
  key = NO_KEY;
  place: Place = 'unknown';
  table: Table | undefined = undefined;
  layout: TableLayout | undefined = undefined;
  /** The run after the table's. */
  nextRun = 0;
  /** The data block's number, and its handle. */
  block = 0;
  offset = 0;
  size = 0;
  /** The index page, and later the data block. */
  readonly held = new HeldBlock();
  readonly entries = new BlockCursor();

  // What one step of the search leaves for the next.
  memtableHash = 0;
  hashLow = 0;
  hashHigh = 0;
  filterLine = 0;
  mayBeInTable = false;
  page = 0;
  slot = 0;

  clear(): void {
    if (this.place === 'cached') this.entries.close();
    if (this.layout !== undefined) this.held.release();
    this.key = NO_KEY;
    this.place = 'unknown';
    this.table = undefined;
    this.layout = undefined;
  }
}

/** Those of a locator's gets that go on to some step. */
export class LocationList {
  count = 0;
  private readonly indexes: Int32Array;

  constructor(private readonly all: readonly Location[]) {
    this.indexes = new Int32Array(all.length);
  }

  /** `index` is among all of the locator's. */
  add(index: number): void {
    this.indexes[this.count++] = index;
  }

  at(position: number): Location {
    return this.all[this.indexes[position]];
  }

  /** Returns its index. The last one takes its position. */
  removeAt(position: number): number {
    const index = this.indexes[position];
    this.indexes[position] = this.indexes[--this.count];
    return index;
  }
}
