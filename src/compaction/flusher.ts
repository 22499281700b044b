import { ShardhostError } from '../errors.js';
import type { TableMeta, VersionEdit } from '../manifest/version-edit.js';
import { Setback } from '../setback.js';
import type { Store } from '../store.js';
import type { WriteAheadLog } from '../wal/write-ahead-log.js';
import { flushFamily, installFlush } from './flush-family.js';

/** With so many memtables waiting for a flush, a full one is not sealed and its writers wait. */
const MAX_SEALED = 2;
/** After a failure, writes are refused for at least this long before one prompts a new attempt. */
const REFUSAL_MS = 50;

/** A switch of logs. The memtables sealed by then hold all writes up to `sequence`. */
interface Cut {
  readonly logNumber: number;
  readonly sequence: number;
}

interface Waiter {
  readonly sequence: number;
  resolve(): void;
  reject(error: unknown): void;
}

/**
 * Seals memtables, writes them to level 0 and retires their logs, all families in one commit. The
 * same steps end every kind of trouble: once they succeed, no suspect log or manifest is in use.
 */
export class Flusher {
  readonly setback: Setback;
  /** A write group is staged, so no memtable may be sealed. */
  isGroupOpen = false;
  /** Work that recovery left to be done before any log is retired. */
  beforeFirstCommit: (() => Promise<void>) | undefined = undefined;

  /** The newest cut that the manifest does not have yet. */
  private cut: Cut | undefined = undefined;
  private isSealWanted = false;
  private running: Promise<void> | undefined = undefined;
  private isStopped = false;
  private waiters: Waiter[] = [];
  private refuseUntilMs = 0;

  constructor(
    private readonly store: Store,
    private readonly wal: WriteAheadLog,
    private readonly onChange: () => void,
  ) {
    this.setback = new Setback('a flush', store.env, () => this.advance());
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
    if (this.isHealthy && sequence <= this.store.manifest.state.lastSequence) return Promise.resolve();
    return new Promise((resolve, reject) => {
      this.waiters.push({ sequence, resolve, reject });
      this.setback.stopWaiting();
      this.requestSeal();
    });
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
    if (this.isStopped) return;
    const { memtables } = this.store;
    if (this.setback.isWaiting) {
      if (!this.isGroupOpen && this.running === undefined) memtables.exile();
      return;
    }
    if (
      !this.isGroupOpen &&
      this.needsCut() &&
      (memtables.mostSealed < MAX_SEALED || this.running === undefined)
    ) {
      try {
        this.makeCut();
      } catch (error) {
        this.fail(error, this.store.env.clock.now());
        return;
      }
    }
    if (this.cut !== undefined && this.running === undefined) this.running = this.run();
  }

  /** Cancels the flush under way. Its memtables are still in the logs. */
  async stop(): Promise<void> {
    this.isStopped = true;
    this.setback.stopWaiting();
    this.store.env.jobs.cancel('flush');
    await this.running;
    if (this.waiters.length > 0) this.rejectWaiters(closedError());
  }

  private needsCut(): boolean {
    const { memtables, manifest, options, lastSequence } = this.store;
    if (!this.wal.isCurrentFresh) return true;
    // With nothing left to flush, only a commit can show that the trouble is over.
    if (this.setback.error !== undefined) return this.cut === undefined || this.cut.sequence < lastSequence;
    if (memtables.isFull(options.writeBufferSize)) return true;
    if (!this.isSealWanted) return false;
    if (lastSequence > (this.cut?.sequence ?? manifest.state.lastSequence)) return true;
    this.isSealWanted = false;
    memtables.seal();
    return false;
  }

  private makeCut(): void {
    const logNumber = this.store.manifest.takeFileNumbers(1);
    this.wal.rotate(logNumber);
    this.store.memtables.seal();
    this.cut = { logNumber, sequence: this.store.lastSequence };
    this.isSealWanted = false;
  }

  private async run(): Promise<void> {
    const startMs = this.store.env.clock.now();
    const holds: (() => void)[] = [];
    const needsSweep = !this.isHealthy;
    let failure: { error: unknown } | undefined;
    try {
      await this.prepare();
      await this.flushAll(holds);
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

  private async flushAll(holds: (() => void)[]): Promise<void> {
    const { families, manifest, env, directory } = this.store;
    let taken: { cut: Cut; counts: number[] } | undefined;
    const take = (): NonNullable<typeof taken> => {
      taken ??= { cut: this.cut as Cut, counts: families.map((family) => family.sealed.length) };
      return taken;
    };
    const written: (readonly TableMeta[])[] = [];
    for (const [index, family] of families.entries()) {
      if (this.isStopped) return;
      const isEmpty = (taken?.counts[index] ?? family.sealed.length) === 0;
      // Fixing the cut now keeps a later seal from slipping past this family.
      if (isEmpty) take();
      const tables = isEmpty ? [] : await flushFamily(this.store, family, () => take().counts[index], holds);
      if (tables === undefined) return;
      written.push(tables);
    }

    const { cut, counts } = take();
    // The edit names the new log. A job that writes a table has made that name durable with its own.
    if (written.every((tables) => tables.length === 0)) await env.fs.syncDirectory(directory);
    const edits = families.map((family, index): VersionEdit => {
      const recorded = manifest.state.families.get(family.id)?.tables;
      const fromReplay = family.tree.levels[0]
        .map(({ meta }) => meta)
        .filter(({ number }) => !recorded?.has(number));
      return {
        familyId: family.id,
        added: [...fromReplay, ...written[index]].map((meta) => ({ level: 0, meta })),
        logNumber: cut.logNumber,
        minLogNumber: cut.logNumber,
        requiredLog: cut.logNumber,
        // Not the newest sequence: recovery checks that the first live log carries on from this one.
        lastSequence: cut.sequence,
      };
    });
    await this.store.commit(edits, () => {
      for (const [index, family] of families.entries())
        installFlush(this.store, family, counts[index], written[index]);
      this.committed(cut);
    });
  }

  private committed(cut: Cut): void {
    if (this.cut === cut) this.cut = undefined;
    this.store.discardLogs(this.wal.dropBefore(cut.logNumber));
    this.setback.stopWaiting();
    this.setback.clear();
    const done = this.waiters.filter((waiter) => waiter.sequence <= cut.sequence);
    this.waiters = this.waiters.filter((waiter) => waiter.sequence > cut.sequence);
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
