import { Field, type Owner } from '../../resource/ledger.js';
import type { Engine } from '../../src/engine.js';
import { ShardhostError, toShardhostError } from '../../src/errors.js';
import type { HeldWrites } from '../../src/transaction/undecided.js';
import { removeLogFolder } from '../../src/wal/log-folder.js';
import { dropFolder } from '../catalog.js';
import { retireSideFiles } from '../side-files.js';
import {
  Flag,
  needsChecking,
  needsNewEngine,
  Op,
  type ShardReport,
  type ShardSpec,
} from '../transport/protocol.js';
import { treeFigures } from '../tree-figures.js';
import { Admission, type AdmissionClient } from './admission.js';
import { Answers } from './answers.js';
import { ApartCalls } from './apart-calls.js';
import { remoteLineOf, type WorkerContext } from './context.js';
import { EngineKeeper, type KeeperClient } from './engine-keeper.js';
import { type Request, RequestQueue } from './request.js';
import { Screening } from './screening.js';
import { ShardReads } from './shard-reads.js';
import { NO_WAVE } from './sync-waves.js';
import type { TurnTaker } from './turn-queue.js';
import type { WriteGate } from './write-gate.js';

/** A turn ends at about so many requests or bytes. One that waits for a sync takes all it can. */
const TURN = { requests: 128, bytes: 64 * 1024 } as const;
const SYNCED_TURN = { requests: 2048, bytes: 1024 * 1024 } as const;
/** An engine with calls waiting keeps its descriptors for at least so long. */
const MIN_RESIDENCE_MS = 50;
/** For eviction, an engine with work in hand counts as used so much later. */
const BUSY_BONUS_MS = 60_000;

export interface ShardHome {
  /** Gives the shard a turn soon. */
  enqueue(shard: HostedShard): void;
  remove(owner: Owner): void;
}

/**
 * One shard on its worker. Calls take effect in order. A turn first admits the writes at the head
 * of the queue into one log record, noting for each read between them which writes it follows. Then
 * it commits, and answers all in order. Whatever would block parks this queue and no other.
 */
export class HostedShard implements TurnTaker, KeeperClient, AdmissionClient {
  virtualMs = 0;
  isQueued = false;
  servedMs = 0;
  readonly keeper: EngineKeeper;
  readonly reads: ShardReads;
  readonly gate: WriteGate;
  readonly answers: Answers;

  private readonly waiting = new RequestQueue();
  /** The queue of `answers`. */
  private readonly admitted: RequestQueue;
  private readonly admission: Admission;
  private readonly apart: ApartCalls;
  private readonly screening: Screening;
  /** While something asynchronous is under way, the shard gets no turn. */
  private busy: Promise<void> | undefined = undefined;
  private wantedSpec: ShardSpec;
  private openedMs = 0;
  private hasServed = false;
  private hasWaitedToSync = false;
  /** Of its last sync, if several writes shared that. */
  private wave = NO_WAVE;
  private isDropped = false;

  constructor(
    readonly owner: Owner,
    spec: ShardSpec,
    private readonly context: WorkerContext,
    private readonly home: ShardHome,
  ) {
    this.wantedSpec = spec;
    this.reads = new ShardReads(context);
    this.admission = new Admission(owner, context, this);
    this.gate = this.admission.gate;
    this.gate.rate = spec.options.limits.writeRate;
    this.apart = new ApartCalls(spec.name, context, this.admission, this.reads);
    this.screening = new Screening(context, this.waiting, this.admission, this.apart, () => this.unblocked());
    this.keeper = new EngineKeeper(owner, spec, context, this);
    this.answers = new Answers(context, this.keeper, this.reads, this.screening);
    this.admitted = this.answers.queue;
  }

  get weight(): number {
    return this.context.ledger.get(this.owner, Field.weight);
  }

  get isRunnable(): boolean {
    if (this.busy !== undefined || this.apart.awaitedPledge !== undefined) return false;
    return (
      this.admitted.first !== undefined || (this.waiting.first !== undefined && !this.admission.isParked)
    );
  }

  receive(request: Request): void {
    const { admission } = this;
    if (request.op === Op.settle) {
      this.apart.hear(request.argument);
      this.waiting.unshift([request]);
      admission.isParked = false;
    } else this.waiting.push(request);
    if (request.op === Op.drop) {
      admission.pendingDrops++;
      admission.isParked = false;
    } else if (admission.stall.reason === 'lock' && this.screening.arrivedDuringLockWait(request))
      admission.isParked = false;
    if (!this.isQueued && this.isRunnable) this.home.enqueue(this);
  }

  beginClose(): void {
    this.unblocked();
    this.screening.desk?.endWaits('the host closed while this call waited for a lock');
  }

  stallEnded(): void {
    this.keeper.environment?.memory.returnUnusedTurn();
  }

  unblocked(): void {
    this.admission.isParked = false;
    if (this.isRunnable) this.home.enqueue(this);
  }

  takeTurn(): void {
    const { engine } = this.keeper;
    const first = this.waiting.first;
    if (this.admitted.first === undefined && first !== undefined) {
      if (engine === undefined || first.isLifecycle) {
        this.serveAlone(first);
        return;
      }
      const { pledge } = engine.undecided;
      if (pledge !== undefined) this.settle(engine, pledge);
      else if (!this.waitsToSync(first)) this.admit(engine);
    }
    this.updateWindow(engine as Engine);
    if (this.busy === undefined) this.answers.answer(engine as Engine);
    this.reads.snapshots.keepFrom =
      this.admitted.first === undefined ? Number.POSITIVE_INFINITY : this.answers.groupBase;
    this.hasServed = true;
  }

  /** Resolves once the new options are in force. */
  async configure(spec: ShardSpec): Promise<void> {
    const { keeper } = this;
    this.wantedSpec = spec;
    this.gate.rate = spec.options.limits.writeRate;
    const needsReopen = (): boolean =>
      !this.isDropped &&
      (this.wantedSpec.parent !== keeper.group ||
        needsNewEngine(keeper.spec.options, this.wantedSpec.options));
    while (needsReopen()) {
      // The shard goes on serving while a slow flush or compaction ends.
      await Promise.all(this.answers.slowCalls);
      await this.exclusively(async () =>
        this.answers.slowCalls.size > 0 || !needsReopen() ? undefined : this.reopen(),
      );
    }
    keeper.spec = this.wantedSpec;
    keeper.engine?.setOptions(keeper.spec.options);
    this.unblocked();
  }

  /** No call is pending. */
  close(): Promise<void> {
    return this.exclusively(() => this.keeper.close());
  }

  evictionRank(nowMs: number): number | undefined {
    const { engine } = this.keeper;
    const { slowCalls, remoteReads } = this.answers;
    if (engine === undefined || slowCalls.size > remoteReads.size || !this.hasServed) return undefined;
    const hasHadItsTurn = nowMs - this.openedMs >= MIN_RESIDENCE_MS;
    // It goes last, since closing it waits for the remote. If it never went, steady reads would keep its slot for good.
    if (remoteReads.size > 0) return hasHadItsTurn ? this.servedMs + 3 * BUSY_BONUS_MS : undefined;
    const hasCalls = this.waiting.first !== undefined || this.admitted.first !== undefined;
    if (!hasCalls) return this.servedMs + (engine.isIdle && engine.error === undefined ? 0 : BUSY_BONUS_MS);
    const needsItsJobs = this.admission.isParked && !engine.isIdle;
    return hasHadItsTurn && !needsItsJobs ? this.servedMs + 2 * BUSY_BONUS_MS : undefined;
  }

  async evict(): Promise<boolean> {
    const { slowCalls, remoteReads } = this.answers;
    try {
      await this.exclusively(async () => {
        if (remoteReads.size > 0) await Promise.all(remoteReads);
        if (slowCalls.size === 0) await this.keeper.sleep();
      });
    } catch {
      // The engine has logged why it could not be saved.
    }
    return this.keeper.engine === undefined;
  }

  report(): ShardReport {
    const { engine } = this.keeper;
    this.keeper.reportDisk();
    const error = engine?.error ? this.answers.describe(engine.error) : (this.answers.error ?? null);
    return {
      isOpen: engine !== undefined,
      overflowBytes: engine?.overflowBytes ?? 0,
      transactions: this.screening.desk?.count ?? 0,
      transactionBytes: (this.screening.desk?.bytes ?? 0) + (engine?.undecided.bytes ?? 0),
      families: engine?.familySummaries ?? [],
      tree: engine && treeFigures(this.context.ledger, this.owner, engine.levels),
      logBytes: engine?.logBytes ?? 0,
      error,
      ...this.admission.stall.report(),
    };
  }

  /** Options that give data its meaning or its place are tried at once, and taken back if they are refused. */
  private async reopen(): Promise<void> {
    const { keeper, context } = this;
    await keeper.sleep();
    const { options } = keeper.spec;
    const wanted = this.wantedSpec;
    keeper.spec = wanted;
    if (wanted.parent !== keeper.group) await context.coordinator.call('regroup', this.owner, wanted.parent);
    if (!needsChecking(options, wanted.options)) return;
    try {
      await keeper.open(() => {});
    } catch (error) {
      keeper.spec = { ...wanted, options };
      if (this.wantedSpec === wanted) this.wantedSpec = keeper.spec;
      throw error;
    }
    this.opened();
    this.hasServed = true;
  }

  /** See `SyncLine`, and `SyncWaves` for when there are lanes enough. */
  private waitsToSync({ op, flags }: Request): boolean {
    const { syncLine, syncWaves } = this.context;
    const isSynced =
      op === Op.write && ((flags & Flag.sync) !== 0 || this.keeper.spec.options.wal === 'sync');
    let wait: Promise<void> | undefined;
    if (isSynced && !this.hasWaitedToSync) {
      if (syncLine.isFull) wait = syncLine.wait();
      else if (!syncLine.hasWaiters && syncWaves.isUnderWay(this.wave)) wait = syncWaves.wait();
    }
    this.hasWaitedToSync = wait !== undefined;
    if (wait !== undefined) void this.occupy(wait);
    return this.hasWaitedToSync;
  }

  private awaitSync(synced: Promise<void>, requests: number): void {
    const { syncLine, syncWaves } = this.context;
    const wave = syncWaves.join();
    this.wave = requests > 1 ? wave : NO_WAVE;
    const ended = synced.then(
      () => syncWaves.leave(wave),
      (error) => {
        syncWaves.leave(wave);
        this.groupFailed(error);
      },
    );
    void this.occupy(syncLine.during(ended));
  }

  private admit(engine: Engine): void {
    const { writer } = engine;
    const { screening } = this;
    let sync = this.keeper.spec.options.wal === 'sync';
    let requests = 0;
    let bytes = 0;
    this.answers.groupBase = engine.lastSequence;
    this.answers.groupError = undefined;
    writer.ignoresPressure = this.context.isClosing;
    for (let request = this.waiting.first; request !== undefined; request = this.waiting.first) {
      const turn = sync ? SYNCED_TURN : TURN;
      if (requests++ >= turn.requests || bytes >= turn.bytes || request.isLifecycle) break;
      const isWrite = request.op === Op.write;
      if (
        request.scope !== undefined ||
        request.op > Op.drop ||
        (isWrite && screening.concernsAllWrites(engine))
      ) {
        const screened = screening.screen(
          engine,
          writer.sequence === this.answers.groupBase,
          this.admitted.first === undefined,
        );
        if (screened === 'stays') break;
        if (screened === 'aside') continue;
        if (screened !== 'admitted') {
          request.isReleased = true;
          void this.occupy(
            this.answers.reply(
              request.call,
              screened.finally(() => this.keeper.reportDisk()),
            ),
          );
          return;
        }
      } else {
        if (isWrite && !this.admitWrite(engine, request)) break;
        this.waiting.shift();
      }
      if (request.isWritten) {
        sync ||= (request.flags & Flag.sync) !== 0;
        bytes += request.length;
      } else request.entriesBefore = writer.sequence - this.answers.groupBase;
      this.admitted.push(request);
    }
    if (this.admission.isParked) this.keeper.environment?.memory.returnUnusedTurn();
    try {
      const synced = writer.commit(sync);
      if (synced !== undefined) this.awaitSync(synced, this.admitted.length);
    } catch (error) {
      this.groupFailed(error);
    }
    if (this.gate.isReportDue) this.keeper.reportDisk();
  }

  /** Lets the caller's thread read the active memtable, if a get that came now would find its answer there. */
  private updateWindow(engine: Engine): void {
    const { windows } = this.context;
    if (windows === undefined) return;
    const { family } = engine.defaultView;
    const { active } = family;
    const isServing = this.busy === undefined && engine.undecided.pledge === undefined;
    if (isServing && active?.index?.segments === this.context.cache.blocks.segments && family.isPlain)
      windows.open(
        this.owner,
        active.index.root,
        family.sealed.length === 0 && family.tree.runs.length === 0,
      );
    else windows.shut(this.owner);
  }

  private groupFailed(error: unknown): void {
    this.answers.groupError = error;
  }

  /** Returns false if the write must stay at the head of the queue. */
  private admitWrite(engine: Engine, request: Request): boolean {
    const isFirst = engine.writer.sequence === this.answers.groupBase;
    try {
      if (
        !this.admission.admit(
          engine,
          request,
          request.argument,
          (request.flags & Flag.onlyDeletes) !== 0,
          isFirst,
        )
      )
        return false;
      request.isWritten = true;
    } catch (error) {
      request.error = error;
    }
    this.admission.passed();
    return true;
  }

  /** A batch across shards that was decided must be applied before any call is served. If it cannot be, they fail. */
  private settle(engine: Engine, pledge: HeldWrites): void {
    engine.writer.ignoresPressure = this.context.isClosing;
    try {
      const step = this.apart.settle(engine, pledge, this.screening.desk);
      if (step === undefined) {
        this.stallEnded();
        return;
      }
      void this.occupy(step.catch((error) => this.failWaiting(error)));
    } catch (error) {
      this.failWaiting(error);
    }
    this.admission.passed();
  }

  /** For a request that needs the engine closed, or opened first. */
  private serveAlone(request: Request): void {
    if (request.op !== Op.release && !request.isLifecycle) {
      void this.occupy(this.open());
      return;
    }
    this.waiting.shift();
    request.isReleased = true;
    if (request.op === Op.release) this.answers.answerRelease(request);
    else
      void this.occupy(
        this.answers.reply(
          request.call,
          request.op === Op.drop ? this.drop(request.argument === 1) : this.keeper.create(),
        ),
      );
  }

  /** A failure goes to all the calls that wait for it. The next call tries again. */
  private async open(): Promise<void> {
    const { keeper, context } = this;
    try {
      const opening = keeper.open(() => this.admission.stall.end());
      if (context.slots.isWaiting(keeper)) this.admission.stall.begin('openFiles');
      await opening;
      this.opened();
    } catch (cause) {
      this.failWaiting(cause);
    }
  }

  private opened(): void {
    this.answers.error = undefined;
    this.admission.isParked = false;
    this.openedMs = this.context.clock.now();
    this.hasServed = false;
    this.screening.opened(this.keeper.engine as Engine);
  }

  private failWaiting(cause: unknown): void {
    const error = this.answers.noteError(cause);
    for (let request = this.waiting.first; request !== undefined; request = this.waiting.first) {
      if (request.isLifecycle) break;
      this.waiting.shift();
      request.isReleased = true;
      this.screening.desk?.refused(request, cause);
      if (request.op === Op.release) this.answers.answerRelease(request);
      else this.context.replies.error(request.call, error);
    }
  }

  private async drop(keepsFiles: boolean): Promise<void> {
    const { keeper, context } = this;
    this.admission.pendingDrops--;
    // Calls that wait for a lock come back to the queue, and no other call can follow a drop.
    this.screening.desk?.endWaits('it was dropped');
    this.failWaiting(new ShardhostError('CLOSED', 'it was dropped while this call waited'));
    await this.answers.drainParkedReads();
    await (keepsFiles ? keeper.close() : keeper.abandon());
    await Promise.all(this.answers.slowCalls);
    const logFolder = keepsFiles ? null : keeper.findLogFolder();
    const trash = keepsFiles ? undefined : await dropFolder(context.fs, context.root, keeper.spec.path);
    removeLogFolder(context.fs, logFolder, keeper.spec.path);
    this.isDropped = true;
    if (trash !== undefined) await this.dropRemoteTables(trash);
    this.screening.desk?.endAll();
    await context.coordinator.call('dropped', this.owner, trash);
    this.home.remove(this.owner);
  }

  private async dropRemoteTables(trash: string): Promise<void> {
    const { context } = this;
    try {
      if ((await retireSideFiles(context.fs, context.root, trash)) && context.remoteUrl !== undefined)
        await remoteLineOf(context).tidied();
    } catch (error) {
      this.keeper.log('warn', `its tables may stay in the remote: ${toShardhostError(error).message}`);
    }
  }

  /** `work` must not reject. */
  private occupy(work: Promise<void>): Promise<void> {
    this.busy = work.then(() => {
      this.busy = undefined;
      if (this.keeper.engine === undefined) this.admission.isParked = false;
      if (this.isRunnable) this.home.enqueue(this);
      this.context.wake();
    });
    return this.busy;
  }

  /** Runs `task` between two turns. */
  private async exclusively(task: () => Promise<void>): Promise<void> {
    while (this.busy !== undefined) await this.busy;
    while (this.admitted.first !== undefined) this.takeTurn();
    const work = task();
    await this.occupy(work.catch(() => undefined));
    await work;
  }
}
