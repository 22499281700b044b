import { Slice } from '../bytes/region.js';
import type { Compactor } from '../compaction/compactor.js';
import type { Flusher } from '../compaction/flusher.js';
import { type ShardhostError, toShardhostError, unsupported } from '../errors.js';
import type { Store } from '../store.js';
import { decidingRecord, type HeldWrites, holdingRecord, type Writes } from '../transaction/undecided.js';
import type { WriteAheadLog } from '../wal/write-ahead-log.js';
import { COMMIT_TAG, ROLLBACK_TAG } from '../wal/write-batch.js';
import { NO_PRESSURE, type TreePressure, WriteThrottle } from './write-throttle.js';

/**
 * Why a write must wait.
 * - `writeBuffer`: the memory that all shards share is used up.
 * - `flush`: this engine's memtables are full, and their flush has not finished.
 * - `level0`, `compactionDebt`: its compactions are behind.
 * - `recovery`: after a crash or a failure, it flushes before it trusts a log again.
 */
export type StallReason = 'writeBuffer' | 'flush' | TreePressure['reason'] | 'recovery';

/**
 * Gathers writes into a group, which becomes one log record. Gathering and `commit` happen in one
 * step of the thread, and no write is admitted until that commit has ended.
 */
export class Writer {
  pressure = NO_PRESSURE;
  /** While closing, writes are not slowed and do not wait for compactions. */
  ignoresPressure = false;
  /** The last failure of the log, until an append works again. */
  logError: ShardhostError | undefined = undefined;

  private writes = 0;
  private entries = 0;
  /** A group of one write is logged from where it lies. */
  private readonly firstWrite = new Slice();
  private readonly throttle = new WriteThrottle();
  private isWaking = false;

  constructor(
    private readonly store: Store,
    private readonly wal: WriteAheadLog,
    private readonly flusher: Flusher,
    private readonly compactor: Compactor,
  ) {}

  /** The sequence at which a read sees the writes admitted so far, once they are committed. */
  get sequence(): number {
    return this.store.lastSequence + this.entries;
  }

  /**
   * Adds a batch of `count` entries to the group; it is borrowed until `commit`. Returns a reason if
   * it cannot go in yet. If the group is empty, `unblocked` is called when it is worth trying again;
   * otherwise, try again after the commit. Throws if the engine takes no writes.
   */
  admit(batch: Slice, count: number): StallReason | undefined {
    const { store, flusher } = this;
    if (!this.isReady()) return 'recovery';
    if (this.sequence + count > Number.MAX_SAFE_INTEGER)
      throw unsupported('its sequence numbers have run past 2^53');
    const fullness = flusher.trigger.fullness();
    if (fullness >= 1) {
      flusher.advance();
      return flusher.trigger.fullness() >= 1 ? 'flush' : this.admit(batch, count);
    }
    if (flusher.trigger.areLogsOverdue && !flusher.isIdle) return 'flush';
    const { env } = store;
    const fromMemory = env.memory.pressure();
    const pressure = this.ignoresPressure
      ? 0
      : Math.max(this.pressure.level, fromMemory, flusher.pressure(fullness));
    if (pressure > 0 && this.mustWait()) {
      if (pressure === this.pressure.level) return this.pressure.reason;
      return pressure === fromMemory ? 'writeBuffer' : 'flush';
    }

    const staging = store.memtables.stage(batch, count, this.sequence + 1);
    if (staging === 'seal') {
      flusher.requestSeal();
      return store.memtables.hasActive ? 'flush' : this.admit(batch, count);
    }
    if (staging === 'noRoom') {
      if (this.writes === 0)
        void store.memtables.waitForRoom(batch, count).then(() => store.env.observer.unblocked());
      return 'writeBuffer';
    }
    if (pressure > 0) this.throttle.book(batch.length, pressure, env.backgroundRate(), env.clock.now());
    this.join(batch, count);
    return undefined;
  }

  /** If not, `unblocked` is called when that may have changed. Throws if the engine takes no writes. */
  isReady(): boolean {
    if (this.flusher.isHealthy) return true;
    this.flusher.refuseOrRepair();
    return false;
  }

  /**
   * Makes writes durable without applying them. The writer must be ready, its group empty, and no
   * write admitted until this ends.
   */
  async hold(held: HeldWrites): Promise<void> {
    await this.logMarked(holdingRecord(held), held.kind === 'transaction');
    this.store.undecided.add(held);
    this.endGroup();
  }

  /** Like `commit`, for a group that is the entries of `held` and nothing else. */
  async commitHeld(held: HeldWrites): Promise<void> {
    const { store } = this;
    if (store.options.wal === 'none') return this.decideUnlogged(held);
    // A pledge is durable already, and so is its decision.
    await this.logMarked(
      held.kind === 'pledge' ? held : decidingRecord(COMMIT_TAG, held.name),
      held.kind === 'transaction',
      held.kind === 'transaction',
    );
    store.undecided.remove(held);
    this.publish();
  }

  /** For a prepared transaction. As for `hold`, the writer must be ready. */
  async rollBack(held: HeldWrites): Promise<void> {
    if (this.store.options.wal === 'none') return this.decideUnlogged(held);
    await this.logMarked(decidingRecord(ROLLBACK_TAG, held.name), true);
    this.store.undecided.remove(held);
    this.endGroup();
  }

  /**
   * Logs the group and shows it to reads. Returns a promise if that must wait for a sync. If it
   * throws or rejects, none of the group was applied.
   */
  commit(sync: boolean): Promise<void> | undefined {
    if (this.writes === 0) return undefined;
    const { store, wal } = this;
    if (store.options.wal === 'none') return this.publish();
    const sizeBefore = wal.currentSize;
    try {
      wal.append(
        store.lastSequence + 1,
        this.entries,
        this.writes === 1 ? this.firstWrite : store.tools.group.contents(),
      );
    } catch (error) {
      throw this.abandon(error, sizeBefore);
    }
    if (sync || store.options.wal === 'sync') {
      return wal.sync().then(
        () => this.publish(),
        (error) => Promise.reject(this.abandon(error, sizeBefore)),
      );
    }
    store.env.observer.logDirtied();
    return this.publish();
  }

  /**
   * Syncs the log for writes that were acknowledged without. It never rejects: if the log fails, or
   * is not trusted, the flush that restores trust makes them durable instead.
   */
  async syncLog(): Promise<void> {
    try {
      if (this.wal.isTrusted) await this.wal.sync();
    } catch (error) {
      this.logFailed(error);
    }
  }

  /** It leaves the group open, so that no cut comes before the caller has noted what was logged. */
  private async logMarked(record: Writes, isForRocksDb: boolean, sync = true): Promise<void> {
    const { wal, store } = this;
    const sizeBefore = wal.currentSize;
    this.flusher.isGroupOpen = true;
    try {
      wal.appendMarked(store.lastSequence + 1, record, isForRocksDb);
      if (sync) await wal.sync();
      else store.env.observer.logDirtied();
    } catch (error) {
      throw this.abandon(error, sizeBefore);
    }
  }

  /** The shard has lost its log since the writes were held, so only a flush can record the decision. */
  private decideUnlogged(held: HeldWrites): Promise<void> {
    this.store.undecided.remove(held);
    this.publish();
    return this.flusher.renewLog();
  }

  private mustWait(): boolean {
    if (this.pressure.level >= 1) {
      if (this.compactor.setback.error !== undefined) throw this.compactor.setback.error;
      return true;
    }
    const { clock, observer } = this.store.env;
    const delayMs = this.throttle.delayMs(clock.now());
    if (delayMs > 0 && !this.isWaking) {
      this.isWaking = true;
      clock.after(delayMs, () => {
        this.isWaking = false;
        observer.unblocked();
      });
    }
    return delayMs > 0;
  }

  private join(batch: Slice, count: number): void {
    if (this.writes === 0) this.firstWrite.set(batch.region, batch.start, batch.length);
    else if (this.store.options.wal !== 'none') {
      const group = this.store.tools.group;
      if (this.writes === 1) group.reset().slice(this.firstWrite);
      group.slice(batch);
    }
    this.writes++;
    this.entries += count;
    this.flusher.isGroupOpen = true;
  }

  private publish(): undefined {
    this.store.memtables.publish();
    this.store.lastSequence += this.entries;
    this.endGroup();
    if (this.logError !== undefined) {
      this.logError = undefined;
      this.store.env.observer.changed();
    }
    return undefined;
  }

  private abandon(error: unknown, logSizeBefore: number): ShardhostError {
    this.store.memtables.abandon();
    this.wal.retract(logSizeBefore);
    this.endGroup();
    return this.logFailed(error);
  }

  private endGroup(): void {
    this.writes = 0;
    this.entries = 0;
    this.firstWrite.clear();
    this.flusher.isGroupOpen = false;
    this.flusher.advance();
  }

  private logFailed(cause: unknown): ShardhostError {
    const error = toShardhostError(cause, 'a write to its log failed');
    if (this.logError === undefined) this.store.env.observer.log('error', error.message);
    this.logError = error;
    this.flusher.advance();
    this.store.env.observer.changed();
    return error;
  }
}
