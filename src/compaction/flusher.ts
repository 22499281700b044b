import { ShardhostError, toShardhostError } from '../errors.js';
import type { Family } from '../family.js';
import type { TableMeta, VersionEdit } from '../manifest/version-edit.js';
import { Setback } from '../setback.js';
import type { Store } from '../store.js';
import type { WriteAheadLog } from '../wal/write-ahead-log.js';
import { FlushTrigger } from '../write/flush-trigger.js';
import { flushFamily, installFlush } from './flush-family.js';

/** With so many memtables waiting for a flush, a full one is not sealed and its writers wait. */
const MAX_SEALED = 2;
/** After a failure, writes are refused for at least this long before one prompts a new attempt. */
const REFUSAL_MS = 50;

/** A switch of logs, at which some families or all had their memtables sealed. */
interface Cut {
  readonly logNumber: number;
  /** Of the last write in the older logs. */
  readonly sequence: number;
  /** The memtables sealed by now hold all writes up to here. */
  readonly sealedThrough: number;
}

/** What one flush takes. */
interface Intake {
  readonly cut: Cut;
  /** Of each family, so many sealed memtables. */
  readonly counts: ReadonlyMap<Family, number>;
  /** For each of those families and then for the engine, the first log that is still needed after it. */
  readonly firstLogs: ReadonlyMap<Family, number>;
  readonly minLogNumber: number;
}

interface Waiter {
  readonly sequence: number;
  resolve(): void;
  reject(error: unknown): void;
}

/**
 * Seals memtables, writes them to level 0 and retires the logs that no family needs, in one commit.
 * The same steps, for all families, end every kind of trouble: once they succeed, no suspect log or
 * manifest is in use.
 */
export class Flusher {
  readonly setback: Setback;
  readonly trigger: FlushTrigger;
  /** A write group is staged, so no memtable may be sealed. */
  isGroupOpen = false;
  /** Work that recovery left to be done before any log is retired. */
  beforeFirstCommit: (() => Promise<void>) | undefined = undefined;

  /** The newest cut that the manifest does not have yet. */
  private cut: Cut | undefined = undefined;
  private isSealWanted = false;
  private running: Promise<void> | undefined = undefined;
  private isStopped = false;
  private isPaused = false;
  private waiters: Waiter[] = [];
  private refuseUntilMs = 0;

  constructor(
    private readonly store: Store,
    private readonly wal: WriteAheadLog,
    private readonly onChange: () => void,
  ) {
    this.setback = new Setback('a flush', store.env, () => this.advance());
    this.trigger = new FlushTrigger(store, wal);
  }

  get isHealthy(): boolean {
    return this.setback.error === undefined && this.wal.isTrusted && !this.isStopped;
  }

  get isIdle(): boolean {
    return this.running === undefined && this.cut === undefined;
  }

  /** Rises from 0 to 1 as the last memtable that could be sealed fills. */
  pressure(fullness: number): number {
    return fullness <= 0.5 || this.store.memtables.mostSealed < MAX_SEALED ? 0 : 2 * fullness - 1;
  }

  requestSeal(): void {
    this.isSealWanted = true;
    this.advance();
  }

  /** Resolves once every write so far is in a table. */
  flush(): Promise<void> {
    if (this.isStopped) return Promise.reject(closedError());
    const sequence = this.store.lastSequence;
    // An empty range deletion leaves no entry, but its sequence must not be given out again under a snapshot.
    const isSaved =
      this.store.manifest.state.lastSequence >= sequence &&
      !this.store.families.some((family) => family.isDirty);
    if (this.isHealthy && this.isIdle && isSaved) return Promise.resolve();
    return new Promise((resolve, reject) => {
      this.waiters.push({ sequence, resolve, reject });
      this.setback.stopWaiting();
      this.requestSeal();
    });
  }

  /** Resolves once all logs of this moment have been retired. Writes wait meanwhile. */
  async renewLog(): Promise<void> {
    this.wal.distrust();
    while (!this.wal.isTrusted) await this.flush();
  }

  /** See `WriteAheadLog.revokeClosingNote`. */
  revokeClosingNote(): void {
    try {
      this.wal.revokeClosingNote();
    } catch (error) {
      this.advance();
      throw toShardhostError(error, 'a write to its log failed');
    }
  }

  /** For a write that finds the engine unwell: throws the last failure, or else starts an attempt. */
  refuseOrRepair(): void {
    if (this.isStopped) throw new ShardhostError('CLOSED', 'it is closed');
    const { error, isWaiting } = this.setback;
    if (error !== undefined && isWaiting && this.store.env.clock.now() < this.refuseUntilMs) throw error;
    this.setback.stopWaiting();
    this.advance();
    // An attempt that fails at once has woken the writers before this one began to wait.
    if (this.setback.isWaiting) throw this.setback.error;
  }

  /** Does whatever the state calls for. It is safe to call at any time. */
  advance(): void {
    if (this.isStopped || this.isPaused) return;
    const { memtables } = this.store;
    if (this.setback.isWaiting) {
      if (!this.isGroupOpen && this.running === undefined) memtables.exile();
      return;
    }
    const maySeal = !this.isGroupOpen && (memtables.mostSealed < MAX_SEALED || this.running === undefined);
    const due = maySeal ? this.dueFamilies() : undefined;
    if (due !== undefined) {
      try {
        this.makeCut(due);
      } catch (error) {
        this.fail(error, this.store.env.clock.now());
        return;
      }
    }
    if (this.cut !== undefined && this.running === undefined) this.running = this.run();
  }

  /** Cancels the flush under way, and starts no other until `resume`, so that a family can be dropped. */
  async pause(): Promise<void> {
    this.isPaused = true;
    this.store.env.jobs.cancel('flush');
    await this.running;
  }

  resume(): void {
    this.isPaused = false;
    this.trigger.logsChanged();
    this.advance();
  }

  /** Cancels the flush under way. Its memtables are still in the logs. */
  async stop(): Promise<void> {
    this.isStopped = true;
    this.setback.stopWaiting();
    this.store.env.jobs.cancel('flush');
    await this.running;
    if (this.waiters.length > 0) this.rejectWaiters(closedError());
  }

  /** Whose memtables a cut is to seal, if one is due. */
  private dueFamilies(): readonly Family[] | undefined {
    const { memtables, families, lastSequence } = this.store;
    if (!this.wal.isCurrentFresh) return families;
    const isCovered = this.cut !== undefined && this.cut.sealedThrough >= lastSequence;
    // With nothing left to flush, only a commit can show that the trouble is over.
    if (this.setback.error !== undefined) return isCovered ? undefined : families;
    if (this.isSealWanted) {
      if (!isCovered && (this.waiters.length > 0 || families.some((family) => family.isDirty)))
        return families;
      this.isSealWanted = false;
      memtables.seal();
    }
    return this.trigger.fullness() >= 1 ? this.trigger.choose() : undefined;
  }

  private makeCut(sealed: readonly Family[]): void {
    const { manifest, memtables, undecided, lastSequence: sequence } = this.store;
    const logNumber = manifest.takeFileNumbers(1);
    this.wal.rotate(logNumber);
    for (const path of this.wal.dropFailedCopies()) this.store.discard(path);
    // If this fails there must be no cut: a flush under way would take it, and retire the only copies.
    this.wal.carry(sequence + 1, undecided.all);
    memtables.logNumber = logNumber;
    memtables.seal(sealed);
    const isWhole = memtables.firstActiveLog > logNumber;
    this.cut = { logNumber, sequence, sealedThrough: isWhole ? sequence : (this.cut?.sealedThrough ?? -1) };
    if (isWhole) this.isSealWanted = false;
    this.trigger.logsChanged();
  }

  private async run(): Promise<void> {
    const startMs = this.store.env.clock.now();
    const holds: (() => void)[] = [];
    let needsSweep = !this.isHealthy;
    let failure: { error: unknown } | undefined;
    try {
      await this.prepare();
      if (!(await this.flushSealed(holds))) needsSweep = true;
    } catch (error) {
      failure = { error };
    }
    for (const release of holds) release();
    this.running = undefined;
    if (needsSweep || failure !== undefined || this.isStopped) this.store.sweep();
    if (failure !== undefined && !this.isStopped) return this.fail(failure.error, startMs);
    this.advance();
    this.onChange();
  }

  private async prepare(): Promise<void> {
    await this.beforeFirstCommit?.();
    this.beforeFirstCommit = undefined;
    // Tables from failed attempts stay until the manifest is settled, and would pile up.
    if (this.setback.error !== undefined && !this.store.manifest.isSettled) {
      await this.store.commit([], () => {});
    }
  }

  private intake(): Intake {
    const { families, memtables } = this.store;
    const cut = this.cut as Cut;
    const firstLogOf = ({ active }: Family): number =>
      Math.min(cut.logNumber, active?.entries ? active.logNumber : cut.logNumber);
    return {
      cut,
      counts: new Map(families.map((family) => [family, family.sealed.length])),
      firstLogs: new Map(families.map((family) => [family, firstLogOf(family)])),
      minLogNumber: Math.min(cut.logNumber, memtables.firstActiveLog),
    };
  }

  /** Returns false if it gave up, to be run again. */
  private async flushSealed(holds: (() => void)[]): Promise<boolean> {
    const { store } = this;
    let taken: Intake | undefined;
    const take = (): Intake => {
      taken ??= this.intake();
      return taken;
    };
    const written = new Map<Family, readonly TableMeta[]>();
    // The first job fixes the intake once it has a thread, so that what was sealed meanwhile goes along.
    const nextFamily = (): Family | undefined =>
      store.families.find(
        (family) =>
          !written.has(family) && (taken === undefined ? family.sealed.length : taken.counts.get(family)),
      );
    for (let family = nextFamily(); family !== undefined; family = nextFamily()) {
      if (this.isStopped || this.isPaused) return false;
      const flushed = family;
      const tables = await flushFamily(store, flushed, () => take().counts.get(flushed) as number, holds);
      if (tables === undefined) return false;
      written.set(flushed, tables);
    }
    const intake = take();
    if (this.isStopped || !(await this.secureLogs(intake, [...written.values()].flat().length > 0)))
      return false;
    await store.commit(this.editsFor(intake, written), () => {
      for (const [family, tables] of written)
        installFlush(store, family, intake.counts.get(family) as number, tables);
      this.committed(intake);
    });
    return true;
  }

  /** Returns false if the logs that are to stay have become suspect. A cut of all families then follows. */
  private async secureLogs({ cut, minLogNumber }: Intake, hasTables: boolean): Promise<boolean> {
    const { wal, store } = this;
    // The edit names the new log. A job that writes a table has made the names beside it durable.
    if (!hasTables || wal.directory !== store.directory) await store.env.fs.syncDirectory(wal.directory);
    await wal.syncCarried(cut.logNumber);
    if (minLogNumber === cut.logNumber) return true;
    // A table must not hold part of a batch whose rest, in another family, a power cut could take.
    return wal.sync().then(
      () => true,
      () => false,
    );
  }

  private editsFor(
    { cut, firstLogs, minLogNumber }: Intake,
    written: ReadonlyMap<Family, readonly TableMeta[]>,
  ): VersionEdit[] {
    const { manifest, directory, logDirectory } = this.store;
    const edits = [...firstLogs].map(([family, logNumber]): VersionEdit => {
      const recorded = manifest.state.families.get(family.id)?.tables;
      const fromReplay = family.tree.levels[0]
        .map(({ meta }) => meta)
        .filter(({ number }) => !recorded?.has(number));
      return {
        familyId: family.id,
        added: [...fromReplay, ...(written.get(family) ?? [])].map((meta) => ({ level: 0, meta })),
        logNumber,
        minLogNumber,
        requiredLog: cut.logNumber,
        // Not the newest sequence: recovery checks that the required log carries on from this one.
        lastSequence: cut.sequence,
      };
    });
    // `minLogNumber` speaks for the idle families, so that the usual flush is one edit, and is appended.
    const needed = edits.filter(({ added }) => added?.length);
    const result = needed.length > 0 ? needed : edits.slice(0, 1);
    if (this.wal.directory !== logDirectory)
      result[0].logDirectory = this.wal.directory === directory ? null : this.wal.directory;
    return result;
  }

  private committed({ cut, minLogNumber }: Intake): void {
    if (this.cut === cut) this.cut = undefined;
    for (const path of this.wal.dropBefore(minLogNumber)) this.store.discard(path);
    this.setback.stopWaiting();
    this.setback.clear();
    const done = this.waiters.filter((waiter) => waiter.sequence <= cut.sealedThrough);
    this.waiters = this.waiters.filter((waiter) => waiter.sequence > cut.sealedThrough);
    for (const waiter of done) waiter.resolve();
  }

  private fail(cause: unknown, startMs: number): void {
    const nowMs = this.store.env.clock.now();
    // A shard with a dead disk must not keep a pool thread busy with its attempts.
    this.refuseUntilMs = nowMs + Math.max(REFUSAL_MS, 4 * (nowMs - startMs));
    this.rejectWaiters(this.setback.record(cause));
    this.advance();
    this.onChange();
  }

  private rejectWaiters(error: ShardhostError): void {
    for (const waiter of this.waiters.splice(0)) waiter.reject(error);
  }
}

function closedError(): ShardhostError {
  return new ShardhostError('CLOSED', 'it closed before the flush finished');
}
