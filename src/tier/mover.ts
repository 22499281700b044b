import type { RemoteTables } from '../environment.js';
import { ShardhostError } from '../errors.js';
import type { Family } from '../family.js';
import { filePath } from '../file-names.js';
import type { RemotePlace, TableMeta } from '../manifest/version-edit.js';
import type { FamilyOptions } from '../options.js';
import { Setback } from '../setback.js';
import type { Store } from '../store.js';
import type { Table } from '../table/table.js';
import type { Tree } from '../tree.js';
import { coldTables } from './placement.js';

const TRANSFERS_AT_ONCE = 4;
/** A store that lacks so many of the engine's tables, or all of them, is not the one that they went to. */
const MAX_MISSING = 3;

/** A table goes to the remote, comes back for good, or is copied here for a merge to read. */
interface Errand {
  readonly kind: 'offload' | 'recall' | 'stage';
  readonly family: Family;
  readonly table: Table;
}

/** What an errand has made. No sweep takes its file until `release`. */
interface Copy extends Errand {
  readonly meta: TableMeta;
  readonly path: string;
  release(): void;
}

interface Waiter {
  errands: readonly Errand[];
  resolve(): void;
  reject(error: unknown): void;
}

export interface MoverClient {
  /** Of the engine's files. */
  diskBytes(): number;
  isPressed(): boolean;
  changed(): void;
  failed(error: ShardhostError): void;
}

function isDue({ kind, table }: Errand): boolean {
  return !table.isClosed && (table.meta.remote === undefined) === (kind === 'offload');
}

/** Copies tables to and from the remote, beside the compactions, which never wait for it on a thread. */
export class Mover {
  readonly setback: Setback;
  /** The inputs of the merge that is next or under way. They stay where they are, and the remote ones are staged. */
  private claimed: readonly Errand[] = [];
  private readonly running = new Map<
    Table,
    Errand & { readonly abort: AbortController; readonly done: Promise<void> }
  >();
  /** Offloads and recalls that wait for their commit. */
  private readonly arrived = new Map<Table, Copy>();
  private committing: ReadonlySet<Copy> | undefined = undefined;
  private readonly staged = new Map<Table, Copy>();
  /** Trees whose tables are all where these options want them. */
  private readonly rests = new WeakMap<Tree<Table>, FamilyOptions>();
  private waiters: Waiter[] = [];
  private isStopped = false;

  constructor(
    private readonly store: Store,
    private readonly remote: RemoteTables,
    private readonly client: MoverClient,
  ) {
    this.setback = new Setback('a transfer of tables', store.env, () => client.changed());
  }

  get isIdle(): boolean {
    return this.running.size + this.arrived.size === 0;
  }

  get hasArrivals(): boolean {
    return this.arrived.size > 0;
  }

  get stagedBytes(): number {
    let bytes = 0;
    for (const { meta } of this.staged.values()) bytes += meta.size;
    for (const errands of [this.running, this.arrived])
      for (const errand of errands.values())
        if (errand.kind !== 'offload' && isDue(errand)) bytes += errand.table.meta.size;
    return bytes;
  }

  /** As a job can read it, if one can yet. */
  localMetaOf(table: Table): TableMeta | undefined {
    return table.meta.remote === undefined ? table.meta : this.staged.get(table)?.meta;
  }

  /** Replaces the last claim. */
  claim(family: Family, tables: readonly Table[]): void {
    this.claimed = tables.map((table) => ({ kind: 'stage', family, table }));
  }

  /** Resolves once the tables that are now out of place have been moved, or replaced by a compaction. */
  moved(kind: 'offload' | 'recall'): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.isStopped) throw closedError();
      const errands = this.store.families.flatMap((family) => this.misplacedIn(family, true));
      this.waiters.push({ errands: errands.filter((errand) => errand.kind === kind), resolve, reject });
      this.setback.stopWaiting();
      this.client.changed();
    });
  }

  advance(): void {
    if (this.isStopped) return;
    this.dropNeedless();
    if (this.setback.isWaiting) return;
    const claimed = new Set(this.claimed.map(({ table }) => table));
    const isPressed = this.client.isPressed();
    const moves = [
      ...this.waiters.flatMap(({ errands }) => errands),
      ...this.store.families.flatMap((family) => this.misplacedIn(family, isPressed)),
    ].filter(({ table }) => !claimed.has(table));
    // What the last merge wrote leaves the disk before the next one's inputs come.
    const offloads = moves.filter(({ kind }) => kind === 'offload');
    const stagings = this.claimed.filter((errand) => isDue(errand) && !this.staged.has(errand.table));
    const errands = offloads.length > 0 ? offloads : [...stagings, ...moves];
    if (errands.length === 0) this.setback.clear();
    for (const errand of errands) {
      if (this.running.size >= (this.setback.error === undefined ? TRANSFERS_AT_ONCE : 1)) return;
      if (this.running.has(errand.table) || this.arrived.has(errand.table)) continue;
      const abort = new AbortController();
      const done = this.run(errand, abort.signal).then(() => {
        this.running.delete(errand.table);
        if (!this.isStopped) this.client.changed();
      });
      this.running.set(errand.table, { ...errand, abort, done });
    }
  }

  /** Records the moves of one family. No compaction may be under way. */
  async commit(): Promise<void> {
    const { store } = this;
    this.dropNeedless();
    const [first] = this.arrived.values();
    if (first === undefined) return;
    const { family } = first;
    const copies = [...this.arrived.values()].filter((copy) => copy.family === family);
    const levelOf = (table: Table): number =>
      family.tree.levels.findLastIndex((tables) => tables.includes(table));
    const edit = {
      familyId: family.id,
      removed: copies.map(({ table }) => ({ level: levelOf(table), number: table.meta.number })),
      added: copies.map(({ table, meta }) => ({ level: levelOf(table), meta })),
    };
    // From here only a sweep may take their files: an edit that fails may be on the disk all the same.
    this.committing = new Set(copies);
    try {
      await store.commit([edit], () => {
        for (const { table, meta } of copies) {
          const { path } = table.file;
          table.relocate(meta);
          store.env.discard(path);
        }
        family.tree = family.tree.with([], 0, []);
      });
    } finally {
      for (const { table, release } of copies) {
        this.arrived.delete(table);
        release();
      }
      this.committing = undefined;
    }
  }

  /** No commit may be under way. */
  async stop(): Promise<void> {
    this.isStopped = true;
    this.setback.stopWaiting();
    for (const { abort } of this.running.values()) abort.abort();
    await Promise.all([...this.running.values()].map(({ done }) => done));
    for (const copies of [this.arrived, this.staged])
      for (const copy of copies.values()) this.drop(copies, copy);
    for (const { reject } of this.waiters.splice(0)) reject(closedError());
  }

  private misplacedIn(family: Family, isPressed: boolean): Errand[] {
    const { tree, options } = family;
    if (options.remoteLastLevel ? this.rests.get(tree) === options : family.remoteBytes === 0) return [];
    const kind = options.remoteLastLevel ? 'offload' : 'recall';
    const tables = options.remoteLastLevel ? coldTables(tree, options.compaction, isPressed) : tree.tables;
    const errands = tables.map((table): Errand => ({ kind, family, table })).filter(isDue);
    if (errands.length === 0 && (isPressed || options.compaction.style !== 'fifo'))
      this.rests.set(tree, options);
    return errands;
  }

  private isWanted(errand: Errand): boolean {
    if (!isDue(errand)) return false;
    if (errand.kind === 'stage') return this.claimed.some(({ table }) => table === errand.table);
    return errand.family.options.remoteLastLevel === (errand.kind === 'offload');
  }

  private dropNeedless(): void {
    for (const errand of this.running.values()) if (!this.isWanted(errand)) errand.abort.abort();
    for (const copies of [this.arrived, this.staged])
      for (const copy of copies.values())
        if (!this.isWanted(copy) && !this.committing?.has(copy)) this.drop(copies, copy);
    this.waiters = this.waiters.filter((waiter) => {
      waiter.errands = waiter.errands.filter((errand) => this.isWanted(errand));
      if (waiter.errands.length === 0) waiter.resolve();
      return waiter.errands.length > 0;
    });
  }

  private drop(copies: Map<Table, Copy>, { table, path, release }: Copy): void {
    copies.delete(table);
    this.store.env.discard(path);
    release();
  }

  /** Never rejects. */
  private async run(errand: Errand, signal: AbortSignal): Promise<void> {
    const { store } = this;
    const { kind, table } = errand;
    const holds: (() => void)[] = [];
    const number = store.reserveNumbers(1, holds);
    const path = filePath(store.directory, kind === 'offload' ? 'side' : 'table', number);
    try {
      const meta = await (kind === 'offload'
        ? this.send(table, number, path, signal)
        : this.fetch(errand, number, path, signal));
      (kind === 'stage' ? this.staged : this.arrived).set(table, {
        ...errand,
        meta,
        path,
        release: holds[0],
      });
      if (!this.setback.isWaiting) this.setback.clear();
    } catch (cause) {
      store.env.discard(path);
      holds[0]();
      if (signal.aborted || table.isClosed) return;
      const error = this.setback.record(cause);
      for (const { reject } of this.waiters.splice(0)) reject(error);
      this.client.failed(error);
    }
  }

  private async send(
    table: Table,
    sideNumber: number,
    sidePath: string,
    signal: AbortSignal,
  ): Promise<TableMeta> {
    const { meta, file } = table;
    const dataBytes = Math.min(meta.size, table.header().properties.dataBytes);
    const isRetry = this.setback.error !== undefined;
    await this.checkStore(signal);
    signal.throwIfAborted();
    const place = await this.remote.upload(
      { path: file.path, bytes: meta.size, dataBytes, sidePath, isRetry },
      signal,
    );
    return { ...meta, remote: { ...place, dataBytes, sideNumber } };
  }

  /** The mount point of an absent disk would take a table, and hide it once the disk is back. */
  private async checkStore(signal: AbortSignal): Promise<void> {
    const aborted = new Promise<boolean>((resolve) =>
      signal.addEventListener('abort', () => resolve(true), { once: true }),
    );
    const missing: string[] = [];
    for (const table of this.store.families.flatMap((family) => family.tree.tables)) {
      const isRemote = (): boolean => !table.isClosed && table.meta.remote !== undefined;
      if (!isRemote()) continue;
      const place = table.meta.remote as RemotePlace;
      if (await Promise.race([this.remote.has(place), aborted])) return;
      // One that has been replaced meanwhile is rightly gone.
      if (isRemote() && missing.push(place.key) === MAX_MISSING) break;
    }
    if (missing.length > 0)
      throw new ShardhostError(
        'IO_ERROR',
        `${this.remote.url} lacks its tables, such as ${missing[0]}, and so is sent no more. Is its disk mounted?`,
      );
  }

  private async fetch(
    { kind, table: { meta } }: Errand,
    number: number,
    path: string,
    signal: AbortSignal,
  ): Promise<TableMeta> {
    // A merge may always stage its inputs, since that is how room is made.
    if (kind === 'recall' && this.client.diskBytes() + meta.size > this.remote.diskAllowance())
      throw new ShardhostError(
        'QUOTA_EXCEEDED',
        'its remote tables do not fit within the disk limit. Raise that, or set remoteLastLevel again',
      );
    await this.remote.download(meta, path, signal);
    return { ...meta, number, remote: undefined };
  }
}

function closedError(): ShardhostError {
  return new ShardhostError('CLOSED', 'it closed before its tables were moved');
}
