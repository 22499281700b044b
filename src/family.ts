import type { ChunkSource } from './environment.js';
import { Memtable } from './memtable/memtable.js';
import type { FamilyOptions } from './options.js';
import type { Table } from './table/table.js';
import type { Tree } from './tree.js';

/** A column family: one LSM tree. All the families of an engine share its log and its sequence. */
export class Family {
  /** Made by the first write after a seal. */
  active: Memtable | undefined = undefined;
  /** Oldest first. */
  sealed: Memtable[] = [];

  constructor(
    readonly id: number,
    public options: FamilyOptions,
    public tree: Tree<Table>,
  ) {}

  get memtableBytes(): number {
    return this.sealed.reduce((sum, memtable) => sum + memtable.bytes, this.active?.bytes ?? 0);
  }

  activeIn(source: ChunkSource): Memtable {
    this.active ??= new Memtable(source, this.options);
    return this.active;
  }

  /** Nothing may be staged. */
  seal(): void {
    const memtable = this.active;
    this.active = undefined;
    if (memtable === undefined) return;
    memtable.seal();
    if (memtable.entries > 0) this.sealed.push(memtable);
    else memtable.release();
  }

  /** Frees the oldest sealed memtables, whose entries are now in a table. */
  releaseSealed(count: number): void {
    for (const memtable of this.sealed.splice(0, count)) memtable.release();
  }

  close(): void {
    this.seal();
    this.releaseSealed(this.sealed.length);
    for (const table of this.tree.tables) table.close();
  }
}
