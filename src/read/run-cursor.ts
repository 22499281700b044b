import type { Slice } from '../bytes/region.js';
import { type EntryType, PUT } from '../entry.js';
import { findTable } from '../key-range.js';
import { BlockCursor } from '../table/block-cursor.js';
import { HeldBlock } from '../table/held-block.js';
import { findSlot, slotCount, slotOffset, slotSize } from '../table/index-page.js';
import type { CacheUse, Table } from '../table/table.js';
import type { ReadAhead } from '../table/table-file.js';
import type { TableLayout } from '../table/table-layout.js';
import type { Cursor } from './cursor.js';

const NO_TABLES: readonly Table[] = [];

/** Walks a sorted run: tables that do not overlap, their index pages, their data blocks. */
export class RunCursor implements Cursor {
  valid = false;
  readonly key: Slice;
  sequence = 0;
  type: EntryType = PUT;

  private run = NO_TABLES;
  private tableIndex = 0;
  private layout: TableLayout | undefined = undefined;
  /** The sequence of every entry of an ingested table, or -1. */
  private tableSequence = -1;
  private page = 0;
  /** The number of the page's first data block. */
  private firstBlock = 0;
  private slot = 0;
  private readonly indexPage = new HeldBlock();
  private readonly dataBlock = new HeldBlock();
  private readonly entries = new BlockCursor();

  constructor(
    private readonly use: CacheUse,
    private readonly readAhead: ReadAhead | undefined,
  ) {
    this.key = this.entries.key;
  }

  open(run: readonly Table[]): this {
    this.run = run;
    return this;
  }

  value(): Slice {
    return this.entries.value;
  }

  seek(target: Slice): void {
    this.seekFrom(findTable(this.run, target), target);
  }

  /** Like `seek`, given what `findTable` returned. */
  seekFrom(tableIndex: number, target: Slice): void {
    this.valid = false;
    if (tableIndex === this.run.length) return;
    try {
      if (this.enterBlockOf(tableIndex, target)) this.entries.seek(target);
      this.settleForward();
    } catch (error) {
      throw this.blame(error);
    }
  }

  seekBefore(target: Slice | undefined): void {
    this.valid = false;
    if (this.run.length === 0) return;
    const tableIndex = target === undefined ? this.run.length : findTable(this.run, target);
    try {
      if (target === undefined || tableIndex === this.run.length) this.enterTable(this.run.length - 1, -1);
      else if (this.enterBlockOf(tableIndex, target)) this.entries.seekBefore(target);
      this.settleBackward();
    } catch (error) {
      throw this.blame(error);
    }
  }

  next(): void {
    try {
      this.entries.next();
      this.settleForward();
    } catch (error) {
      throw this.blame(error);
    }
  }

  previous(): void {
    try {
      this.entries.previous();
      this.settleBackward();
    } catch (error) {
      throw this.blame(error);
    }
  }

  close(): void {
    this.valid = false;
    this.entries.close();
    this.dataBlock.release();
    this.indexPage.release();
    this.layout = undefined;
    this.run = NO_TABLES;
  }

  private blame(error: unknown): Error {
    this.valid = false;
    return this.run[this.tableIndex].blame(error);
  }

  private settleForward(): void {
    while (!this.entries.valid) {
      if (!this.stepBlock(1)) return;
      this.entries.first();
    }
    this.show();
  }

  private settleBackward(): void {
    while (!this.entries.valid) {
      if (!this.stepBlock(-1)) return;
      this.entries.last();
    }
    this.show();
  }

  private show(): void {
    this.valid = true;
    this.sequence = this.tableSequence < 0 ? this.entries.sequence() : this.tableSequence;
    this.type = this.entries.type();
  }

  /** Enters the neighbouring block, across pages and tables. Returns false at the end of the run. */
  private stepBlock(step: 1 | -1): boolean {
    this.valid = false;
    for (;;) {
      const pages = (this.layout as TableLayout).indexPageCount;
      const isOnPage = this.page >= 0 && this.page < pages;
      if (isOnPage && this.slot + step >= 0 && this.slot + step < slotCount(this.indexPage.bytes)) {
        this.enterBlock(this.slot + step);
        return true;
      }
      if (this.page + step >= 0 && this.page + step < pages) {
        this.enterPage(this.page + step);
        this.slot = step > 0 ? -1 : slotCount(this.indexPage.bytes);
      } else if (this.tableIndex + step >= 0 && this.tableIndex + step < this.run.length) {
        this.enterTable(this.tableIndex + step, step);
      } else return false;
    }
  }

  /** Stands just outside the table's pages, ready to step in. */
  private enterTable(tableIndex: number, step: 1 | -1): TableLayout {
    this.tableIndex = tableIndex;
    this.entries.valid = false;
    const table = this.run[tableIndex];
    const layout = table.layout();
    this.layout = layout;
    this.tableSequence = layout.properties.isExternal ? table.meta.largestSequence : -1;
    this.page = step > 0 ? -1 : layout.indexPageCount;
    return layout;
  }

  /** Returns false, standing past the table's end, if all of its blocks end before `target`. */
  private enterBlockOf(tableIndex: number, target: Slice): boolean {
    const layout = this.enterTable(tableIndex, -1);
    const page = findSlot(layout.pageKeys, target);
    if (page === layout.indexPageCount) return false;
    this.enterPage(page);
    this.enterBlock(findSlot(this.indexPage.bytes, target));
    return true;
  }

  private enterPage(page: number): void {
    this.page = page;
    this.firstBlock = this.run[this.tableIndex].holdIndexPage(
      this.layout as TableLayout,
      page,
      this.indexPage,
      this.use,
    );
  }

  private enterBlock(slot: number): void {
    const layout = this.layout as TableLayout;
    const page = this.indexPage.bytes;
    this.slot = slot;
    const contents = this.run[this.tableIndex].findDataBlock(
      layout,
      this.firstBlock + slot,
      slotOffset(page, slot),
      slotSize(page, slot),
      this.dataBlock,
      this.use,
      this.readAhead,
    );
    // The cursor stays on its block while the thread reads others.
    if (contents !== this.dataBlock.bytes) this.dataBlock.holdCopy(contents);
    this.entries.open(this.dataBlock.bytes, layout.properties.timeBytes);
  }
}
