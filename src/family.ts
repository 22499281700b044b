import { TIME_BYTES } from './entry.js';
import type { ChunkSource } from './environment.js';
import { overlapping, rangeOf } from './key-range.js';
import { Memtable } from './memtable/memtable.js';
import type { MergeOperator } from './merge/operator.js';
import type { FamilyOptions } from './options.js';
import type { Table } from './table/table.js';
import { Tree } from './tree.js';

/** A column family: one LSM tree. All the families of an engine share its log and its sequence. */
export class Family {
  /** Made by the first write after a seal. */
  active: Memtable | undefined = undefined;
  /** Oldest first. */
  sealed: Memtable[] = [];
  operator: MergeOperator | undefined = undefined;
  hasTombstoneTables = false;
  /** Of its tables that are in the remote, and of their side files. */
  remoteBytes = 0;
  sideBytes = 0;
  /** Reads and writes at an earlier time are refused. */
  historyFloor = 0n;
  /** No write after this sequence, or in a later log, has a time below the floor. */
  floorSequence = 0;
  floorLog = 0;
  /** `TIME_BYTES` with timestamps, and else 0. */
  readonly timeBytes: number;
  /** Of the memtable that was sealed last. */
  private wasScanned = false;
  private current = new Tree<Table>();

  /** `options.timestamps` never changes. */
  constructor(
    readonly id: number,
    readonly name: string,
    public options: FamilyOptions,
  ) {
    this.timeBytes = options.timestamps ? TIME_BYTES : 0;
  }

  get tree(): Tree<Table> {
    return this.current;
  }

  set tree(tree: Tree<Table>) {
    this.current = tree;
    this.hasTombstoneTables = tree.runs.some((run) =>
      run.some(({ meta }) => meta.contents.rangeDeletions > 0),
    );
    this.remoteBytes = 0;
    this.sideBytes = 0;
    for (const run of tree.runs) {
      for (const { meta } of run) {
        if (meta.remote === undefined) continue;
        this.remoteBytes += meta.size;
        this.sideBytes += meta.remote.sideBytes;
      }
    }
  }

  get localTableBytes(): number {
    return this.tree.levelBytes.reduce((sum, bytes) => sum + bytes, -this.remoteBytes);
  }

  get memtableBytes(): number {
    return this.sealed.reduce((sum, memtable) => sum + memtable.bytes, this.active?.bytes ?? 0);
  }

  /** It holds writes that no table has. */
  get isDirty(): boolean {
    return this.sealed.length > 0 || (this.active !== undefined && this.active.entries > 0);
  }

  /** Without timestamps and range deletions, the first version that a read finds is the one that counts. */
  get isPlain(): boolean {
    if (this.timeBytes > 0 || this.hasTombstoneTables || this.active?.tombstones !== undefined) return false;
    for (let index = 0; index < this.sealed.length; index++)
      if (this.sealed[index].tombstones !== undefined) return false;
    return true;
  }

  get hasMerges(): boolean {
    return (
      this.memtablesUnder(undefined).some(({ merges }) => merges > 0) ||
      this.tree.tables.some(({ meta }) => meta.contents.merges > 0)
    );
  }

  /** Whether the versions below the history floor that lie in the key range of `tables` are all in them. */
  isHistoryWithin(tables: readonly Table[]): boolean {
    if (
      this.memtablesUnder(undefined).some(
        ({ logNumber, entries }) => entries > 0 && logNumber <= this.floorLog,
      )
    )
      return false;
    const range = rangeOf(tables);
    const others = this.tree.runs
      .flatMap((run) => overlapping(run, range))
      .filter((table) => !tables.includes(table));
    return others.every(({ meta }) => meta.smallestSequence > this.floorSequence);
  }

  /** Newest first, starting with `top`. */
  memtablesUnder(top: Memtable | undefined): Memtable[] {
    return [top, this.active, ...this.sealed.toReversed()].filter((memtable) => memtable !== undefined);
  }

  /** `logNumber` is the log that the next write goes to. */
  activeIn(source: ChunkSource, logNumber: number): Memtable {
    this.active ??= new Memtable(source, this.options, this.wasScanned);
    if (this.active.entries === 0) this.active.logNumber = logNumber;
    return this.active;
  }

  /** Nothing may be staged. */
  seal(): void {
    const memtable = this.active;
    this.active = undefined;
    if (memtable === undefined) return;
    memtable.seal();
    this.wasScanned = memtable.isScanned;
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
