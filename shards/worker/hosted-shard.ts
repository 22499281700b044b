import { Field, type Owner } from '../../resource/ledger.js';
import type { Engine } from '../../src/engine.js';
import { type ErrorData, ShardhostError, toErrorData, toShardhostError } from '../../src/errors.js';
import { dropFolder } from '../catalog.js';
import { Flag, Op, type ShardReport, type ShardSpec, type StallReason } from '../transport/protocol.js';
import type { WorkerContext } from './context.js';
import { EngineKeeper, type KeeperClient } from './engine-keeper.js';
import { type Request, RequestQueue } from './request.js';
import { ShardReads } from './shard-reads.js';
import { StallRecord } from './stall-record.js';
import type { TurnTaker } from './turn-queue.js';
import { WriteGate } from './write-gate.js';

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
export class HostedShard implements TurnTaker, KeeperClient {
  virtualMs = 0;
  isQueued = false;
  servedMs = 0;
  readonly keeper: EngineKeeper;
  readonly reads: ShardReads;
  readonly gate: WriteGate;

  private readonly waiting = new RequestQueue();
  /** Admitted, and to be answered once their group is committed. */
  private readonly admitted = new RequestQueue();
  private groupBase = 0;
  private groupError: unknown = undefined;
  private readonly stall: StallRecord;
  private isParked = false;
  private isRetryDue = false;
  /** While something asynchronous is under way, the shard gets no turn. */
  private busy: Promise<void> | undefined = undefined;
  /** Calls that wait for a flush or a compaction. */
  private readonly slowCalls = new Set<Promise<void>>();
  private pendingDrops = 0;
  private wantedSpec: ShardSpec;
  private openedMs = 0;
  private hasServed = false;
  private error: ErrorData | undefined = undefined;

  constructor(
    readonly owner: Owner,
    spec: ShardSpec,
    private readonly context: WorkerContext,
    private readonly home: ShardHome,
  ) {
    this.wantedSpec = spec;
    this.reads = new ShardReads(context);
    this.gate = new WriteGate(owner, context.ledger, context.clock);
    this.gate.rate = spec.options.limits.writeRate;
    this.stall = new StallRecord(owner, context.ledger, context.clock);
    this.keeper = new EngineKeeper(owner, spec, context, this);
  }

  get weight(): number {
    return this.context.ledger.get(this.owner, Field.weight);
  }

  get isRunnable(): boolean {
    if (this.busy !== undefined) return false;
    return this.admitted.first !== undefined || (this.waiting.first !== undefined && !this.isParked);
  }

  receive(request: Request): void {
    this.waiting.push(request);
    if (request.op === Op.drop) {
      this.pendingDrops++;
      this.isParked = false;
    }
    if (!this.isQueued && this.isRunnable) this.home.enqueue(this);
  }

  unblocked(): void {
    this.isParked = false;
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
      this.admit(engine);
    }
    if (this.busy === undefined) this.answer(engine as Engine);
    this.reads.snapshots.keepFrom =
      this.admitted.first === undefined ? Number.POSITIVE_INFINITY : this.groupBase;
    this.hasServed = true;
  }

  /** Resolves once the new options are in force. */
  async configure(spec: ShardSpec): Promise<void> {
    const { keeper, context } = this;
    this.wantedSpec = spec;
    this.gate.rate = spec.options.limits.writeRate;
    const needsReopen = (): boolean =>
      this.wantedSpec.parent !== keeper.group || this.wantedSpec.options.wal !== keeper.spec.options.wal;
    while (needsReopen()) {
      // The shard goes on serving while a slow flush or compaction ends.
      await Promise.all(this.slowCalls);
      await this.exclusively(async () => {
        if (this.slowCalls.size > 0 || !needsReopen()) return;
        await keeper.sleep();
        keeper.spec = this.wantedSpec;
        if (keeper.spec.parent !== keeper.group)
          await context.coordinator.call('regroup', this.owner, keeper.spec.parent);
      });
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
    if (engine === undefined || this.slowCalls.size > 0 || !this.hasServed) return undefined;
    const hasCalls = this.waiting.first !== undefined || this.admitted.first !== undefined;
    if (!hasCalls) return this.servedMs + (engine.isIdle && engine.error === undefined ? 0 : BUSY_BONUS_MS);
    const needsItsJobs = this.isParked && !engine.isIdle;
    const hasHadItsTurn = nowMs - this.openedMs >= MIN_RESIDENCE_MS;
    return hasHadItsTurn && !needsItsJobs ? this.servedMs + 2 * BUSY_BONUS_MS : undefined;
  }

  async evict(): Promise<boolean> {
    try {
      await this.exclusively(async () => (this.slowCalls.size > 0 ? undefined : this.keeper.sleep()));
    } catch {
      // The engine has logged why it could not be saved.
    }
    return this.keeper.engine === undefined;
  }

  report(): ShardReport {
    const { engine } = this.keeper;
    this.keeper.reportDisk();
    const error = engine?.error ? this.describe(engine.error) : (this.error ?? null);
    return {
      isOpen: engine !== undefined,
      overflowBytes: engine?.overflowBytes ?? 0,
      error,
      ...this.stall.report(),
    };
  }

  describe(error: unknown): ErrorData {
    return toErrorData(error, `shard ${JSON.stringify(this.keeper.spec.name)}`);
  }

  private admit(engine: Engine): void {
    const { writer } = engine;
    const { wal } = this.keeper.spec.options;
    let sync = wal === 'sync';
    let requests = 0;
    let bytes = 0;
    this.groupBase = engine.lastSequence;
    this.groupError = undefined;
    writer.ignoresPressure = this.context.isClosing;
    for (let request = this.waiting.first; request !== undefined; request = this.waiting.first) {
      const turn = sync ? SYNCED_TURN : TURN;
      if (requests++ >= turn.requests || bytes >= turn.bytes || request.isLifecycle) break;
      if (request.op === Op.write) {
        if (!this.admitWrite(engine, request)) break;
        sync ||= (request.flags & Flag.sync) !== 0;
        bytes += request.length;
      } else request.entriesBefore = writer.sequence - this.groupBase;
      this.admitted.push(this.waiting.shift() as Request);
    }
    if (this.isParked) this.keeper.environment?.memory.returnUnusedTurn();
    try {
      const synced = writer.commit(sync);
      if (synced !== undefined) void this.occupy(synced.catch((error) => this.groupFailed(error)));
    } catch (error) {
      this.groupFailed(error);
    }
    if (this.gate.isReportDue) this.keeper.reportDisk();
  }

  private groupFailed(error: unknown): void {
    this.groupError = error;
  }

  /** Returns false if the write must stay at the head of the queue. */
  private admitWrite(engine: Engine, request: Request): boolean {
    const { gate, context } = this;
    const isFirst = engine.writer.sequence === this.groupBase;
    try {
      const gated = gate.check(request.length, (request.flags & Flag.onlyDeletes) !== 0, !context.isClosing);
      const reason = gated ?? engine.writer.admit(request, request.argument);
      if (reason !== undefined) {
        if (this.pendingDrops > 0 && isFirst)
          throw new ShardhostError('CLOSED', 'it was dropped while this write waited');
        if (isFirst) this.park(reason, gated !== undefined);
        return false;
      }
      gate.admitted(request.length, this.keeper.spec.options.wal !== 'none');
    } catch (error) {
      request.error = error;
    }
    if (this.stall.reason !== undefined) {
      this.stall.end();
      this.keeper.environment?.memory.returnUnusedTurn();
    }
    return true;
  }

  private park(reason: StallReason, needsTimer: boolean): void {
    this.isParked = true;
    this.stall.begin(reason);
    if (!needsTimer || this.isRetryDue) return;
    this.isRetryDue = true;
    this.context.clock.after(this.gate.retryMs, () => {
      this.isRetryDue = false;
      this.unblocked();
    });
  }

  private answer(engine: Engine): void {
    const { replies } = this.context;
    let bytes = 0;
    for (let reads = 0; reads < TURN.requests && bytes < TURN.bytes; ) {
      const request = this.admitted.shift();
      if (request === undefined) return;
      request.isReleased = true;
      if (request.op === Op.write) this.answerWrite(engine, request);
      else if (request.op === Op.release) this.answerRelease(request);
      else if (request.op === Op.flush) this.answerWhen(request.call, engine.flush());
      else if (request.op === Op.compact) this.answerWhen(request.call, engine.compact());
      else {
        reads++;
        try {
          const sequence = this.groupBase + (this.groupError === undefined ? request.entriesBefore : 0);
          bytes += this.reads.answer(engine, request, sequence);
          if (this.error?.code === 'IO_ERROR') this.error = undefined;
        } catch (error) {
          replies.error(request.call, this.noteError(error));
        }
      }
    }
  }

  private answerWrite(engine: Engine, { call, flags, error }: Request): void {
    const failure = error ?? this.groupError;
    if (failure !== undefined) this.context.replies.error(call, this.describe(failure));
    // With no log, only a flush can make a write durable.
    else if (flags & Flag.sync && this.keeper.spec.options.wal === 'none')
      this.answerWhen(call, engine.flush());
    else this.context.replies.done(call);
  }

  private answerRelease(request: Request): void {
    this.reads.release(request.argument);
    this.context.replies.done(request.call);
  }

  /** The queue goes on meanwhile. */
  private answerWhen(call: number, work: Promise<void>): void {
    const answered = this.reply(call, work).then(() => void this.slowCalls.delete(answered));
    this.slowCalls.add(answered);
  }

  /** Never rejects. */
  async reply(call: number, work: Promise<void>): Promise<void> {
    try {
      await work;
      this.context.replies.done(call);
    } catch (error) {
      this.context.replies.error(call, this.describe(error));
    }
    this.context.wake();
  }

  /** Keeps the error of a read or an open for `stats()`. Only an I/O error is forgotten again. */
  private noteError(cause: unknown): ErrorData {
    const error = this.describe(cause);
    if (error.code === 'CLOSED') return error;
    if (error.code !== this.error?.code) this.keeper.log('error', toShardhostError(cause).message);
    this.error = error;
    return error;
  }

  /** For a request that needs the engine closed, or opened first. */
  private serveAlone(request: Request): void {
    if (request.op !== Op.release && !request.isLifecycle) {
      void this.occupy(this.open());
      return;
    }
    this.waiting.shift();
    request.isReleased = true;
    if (request.op === Op.release) this.answerRelease(request);
    else
      void this.occupy(this.reply(request.call, request.op === Op.drop ? this.drop() : this.keeper.create()));
  }

  /** A failure goes to all the calls that wait for it. The next call tries again. */
  private async open(): Promise<void> {
    const { keeper, context } = this;
    try {
      const opening = keeper.open(() => this.stall.end());
      if (context.slots.isWaiting(keeper)) this.stall.begin('openFiles');
      await opening;
      this.error = undefined;
      this.isParked = false;
      this.openedMs = context.clock.now();
      this.hasServed = false;
    } catch (cause) {
      const error = this.noteError(cause);
      for (let request = this.waiting.first; request !== undefined; request = this.waiting.first) {
        if (request.isLifecycle) break;
        this.waiting.shift();
        request.isReleased = true;
        if (request.op === Op.release) this.answerRelease(request);
        else context.replies.error(request.call, error);
      }
    }
  }

  private async drop(): Promise<void> {
    const { keeper, context } = this;
    this.pendingDrops--;
    await keeper.abandon();
    await Promise.all(this.slowCalls);
    const trash = await dropFolder(context.fs, context.root, keeper.spec.path);
    await context.coordinator.call('dropped', this.owner, trash);
    this.home.remove(this.owner);
  }

  /** `work` must not reject. */
  private occupy(work: Promise<void>): Promise<void> {
    this.busy = work.then(() => {
      this.busy = undefined;
      if (this.keeper.engine === undefined) this.isParked = false;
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
