import type { CancelTimer, Clock } from '../../src/io/clock.js';
import { type BandwidthLimiter, type BandwidthRequest, grantBytes } from '../bandwidth-limiter.js';
import { mayReserveDisk } from '../disk-space.js';
import { Field, HOST, type Ledger, type Owner, Tally } from '../ledger.js';
import { classOf, JobOrder, type OrderedJob, SLICE_MS } from './job-order.js';
import { JobSignals } from './job-signals.js';
import type { PauseNotice, PoolThread, StartThread } from './pool-thread.js';

/** A begun job holds buffers and a file, so only so many of each class are begun under each rate. */
export const MIN_BEGUN_PER_CLASS = 3;

export interface PlannedWork {
  readonly work: unknown;
  /** Disk space to keep free for its output. */
  readonly reserveBytes: number;
}

export interface JobRequest {
  readonly owner: Owner;
  readonly kind: OrderedJob['kind'];
  /** Called once a thread is free, so that the plan is fresh. */
  plan(): Promise<PlannedWork | undefined>;
}

interface Slot {
  readonly thread: PoolThread;
  running: Job | undefined;
  begun: number;
}

interface Job extends JobRequest, OrderedJob {
  readonly id: number;
  /** `ready` and `throttled` jobs are paused; a `throttled` one waits for bandwidth. */
  state: 'queued' | 'running' | 'ready' | 'throttled';
  readonly signals: JobSignals;
  planned: PlannedWork | undefined;
  slot: Slot | undefined;
  lane: string | undefined;
  bandwidth: BandwidthRequest | undefined;
  settle(outcome: Promise<unknown> | undefined): void;
}

export interface PoolUse {
  readonly running: number;
  readonly queued: number;
}

/**
 * Runs flushes and compactions. A job can pause between any two keys: for a more urgent job, for its
 * turn, or for bandwidth. A paused job frees its thread, so a slow tenant's job holds up nobody.
 */
export class CompactionPool {
  peak = 0;
  private readonly jobs = new Map<number, Job>();
  private readonly slots: Slot[] = [];
  private readonly order: JobOrder<Job>;
  private nextId = 0;
  /** Read once for each schedule, since another thread may change the limit at any time. */
  private threads = 1;
  private cancelTimer: CancelTimer | undefined = undefined;

  constructor(
    private readonly ledger: Ledger,
    private readonly clock: Clock,
    private readonly limiter: BandwidthLimiter,
    private readonly startThread: StartThread,
  ) {
    this.order = new JobOrder(ledger);
  }

  /** Resolves with the job's result, or `undefined`, once no thread works on it any more. */
  submit(request: JobRequest): Promise<unknown> {
    return new Promise((settle) => {
      const id = this.nextId++;
      const blank = { planned: undefined, slot: undefined, lane: undefined, bandwidth: undefined };
      this.jobs.set(id, {
        ...request,
        ...blank,
        id,
        state: 'queued',
        sinceMs: this.clock.now(),
        signals: new JobSignals(),
        settle,
      });
      this.schedule();
    });
  }

  cancel(owner: Owner, kind: JobRequest['kind']): void {
    for (const job of this.jobs.values()) {
      if (job.owner !== owner || job.kind !== kind) continue;
      job.signals.cancel();
      if (job.state === 'queued') this.finish(job, undefined);
      else if (job.state === 'throttled') this.makeReady(job);
    }
    this.schedule();
  }

  forget(owner: Owner): void {
    this.order.forget(owner);
  }

  /** By shard, group and host. */
  use(): Map<Owner, PoolUse> {
    const use = new Map<Owner, PoolUse>();
    for (const { owner, state } of this.jobs.values()) {
      for (let row: Owner | undefined = owner; row !== undefined; row = this.ledger.above(row)) {
        const { running, queued } = use.get(row) ?? { running: 0, queued: 0 };
        use.set(
          row,
          state === 'running' ? { running: running + 1, queued } : { running, queued: queued + 1 },
        );
      }
    }
    return use;
  }

  /** Gives out the free threads. Call it after a limit or a weight has changed. */
  schedule(): void {
    const nowMs = this.clock.now();
    this.threads = this.ledger.get(HOST, Field.threadLimit);
    const waiting = [...this.jobs.values()].filter((job) => job.state === 'queued' || job.state === 'ready');
    const begun = [...this.jobs.values()].filter((job) => job.slot !== undefined);
    for (const job of begun) this.setGrant(job);
    const lanes = begun.map((job) => job.lane);
    const laneSize = Math.max(MIN_BEGUN_PER_CLASS, this.threads);
    const mayBegin = (job: Job): boolean =>
      job.state === 'ready' ||
      (lanes.filter((lane) => lane === this.laneOf(job)).length < laneSize &&
        mayReserveDisk(this.ledger, job.owner, job.planned?.reserveBytes ?? 0));

    this.endCancelled(waiting, nowMs);
    for (;;) {
      const startable = waiting.filter(
        (job) => job.state !== 'running' && this.blockersOf(job).length === 0 && mayBegin(job),
      );
      if (startable.length === 0) break;
      const job = this.order.best(startable, nowMs);
      if (job.state === 'queued') lanes.push(this.laneOf(job));
      this.start(job, nowMs);
    }
    const blocked = waiting.filter((job) => job.state !== 'running' && mayBegin(job));
    if (blocked.length > 0) this.preemptFor(this.order.best(blocked, nowMs), nowMs);
    this.shedSpareThreads();

    this.cancelTimer?.();
    const isAnyWaiting = waiting.some((job) => job.state !== 'running');
    this.cancelTimer = isAnyWaiting ? this.clock.after(SLICE_MS, () => this.schedule()) : undefined;
  }

  /** No job may be left. */
  async close(): Promise<void> {
    this.cancelTimer?.();
    await Promise.all(this.slots.splice(0).map((slot) => slot.thread.close()));
  }

  /** A cancelled job needs its thread for a moment, to end. */
  private endCancelled(waiting: readonly Job[], nowMs: number): void {
    for (const job of waiting) {
      if (!job.signals.isCancelled || job.slot === undefined) continue;
      if (job.slot.running === undefined) this.start(job, nowMs);
      else job.slot.running.signals.askToPause();
    }
  }

  private laneOf(job: Job): string {
    const group = this.ledger.parentOf(job.owner);
    return `${Number.isFinite(this.ledger.get(group, Field.ioRate)) ? group : HOST}/${classOf(this.ledger, job)}`;
  }

  /** The running jobs of which one must stop before `job` can run. Empty if it can run now. */
  private blockersOf(job: Job): Job[] {
    const { ledger } = this;
    if (job.slot?.running !== undefined) return [job.slot.running];
    const running = this.slots.flatMap((slot) => slot.running ?? []);
    const group = ledger.parentOf(job.owner);
    const inGroup = running.filter((other) => ledger.parentOf(other.owner) === group);
    if (group !== HOST && inGroup.length >= ledger.get(group, Field.threadLimit)) return inGroup;
    // One thread is a lane for flushes.
    const compactions = running.filter((other) => other.kind === 'compaction');
    if (job.kind === 'compaction' && compactions.length >= Math.max(1, this.threads - 1)) return compactions;
    return running.length >= this.threads ? running : [];
  }

  private preemptFor(job: Job, nowMs: number): void {
    const blockers = this.blockersOf(job);
    if (blockers.some((blocker) => blocker.signals.isAskedToPause)) return;
    const leastUrgentFirst = blockers.sort((a, b) => classOf(this.ledger, b) - classOf(this.ledger, a));
    leastUrgentFirst.find((blocker) => this.order.preempts(job, blocker, nowMs))?.signals.askToPause();
  }

  /** Flushes take the first free thread and compactions the last, so that they seldom share one. */
  private freeSlotFor(job: Job): Slot {
    while (this.slots.length < this.threads) {
      this.slots.push({
        thread: this.startThread((notice) => this.paused(notice)),
        running: undefined,
        begun: 0,
      });
    }
    const free = this.slots.slice(0, this.threads).filter((slot) => slot.running === undefined);
    return job.kind === 'flush' ? free[0] : free[free.length - 1];
  }

  /** After the pool was made smaller. A job that began on a spare thread takes turns there until it ends. */
  private shedSpareThreads(): void {
    const running = this.slots.flatMap((slot) => slot.running ?? []);
    for (const job of running.slice(this.threads)) job.signals.askToPause();
    while (this.slots.length > this.threads && this.slots[this.slots.length - 1].begun === 0) {
      void this.slots.pop()?.thread.close();
    }
  }

  private setGrant(job: Job): void {
    const rate = this.limiter.rateOf(job.owner);
    job.signals.grantBytes = Number.isFinite(rate) ? grantBytes(rate) : 0;
  }

  private start(job: Job, nowMs: number): void {
    const isResuming = job.state === 'ready';
    const slot = job.slot ?? this.freeSlotFor(job);
    slot.running = job;
    job.slot = slot;
    job.state = 'running';
    this.order.started(job, nowMs);
    if (!job.signals.isCancelled)
      this.peak = Math.max(this.peak, this.slots.filter(({ running }) => running !== undefined).length);
    this.setGrant(job);
    if (isResuming) job.signals.resume();
    else void this.begin(job, slot);
  }

  private async begin(job: Job, slot: Slot): Promise<void> {
    const { ledger } = this;
    slot.begun++;
    job.lane = this.laneOf(job);
    job.planned ??= await job.plan().catch(() => undefined);
    // The schedule that called this must end before another starts.
    await Promise.resolve();
    if (job.planned === undefined || job.signals.isCancelled) return this.finish(job, undefined);
    const { work, reserveBytes } = job.planned;
    if (!mayReserveDisk(ledger, job.owner, reserveBytes)) {
      this.leaveSlot(job);
      job.state = 'queued';
      return this.schedule();
    }
    ledger.count(job.owner, Tally.reservedDiskBytes, reserveBytes);
    const result = slot.thread
      .run({ id: job.id, owner: job.owner, work, signals: job.signals.memory })
      .then((outcome) => {
        ledger.charge(job.owner, Field.ioBytes, outcome.bytes);
        return outcome.result;
      });
    await result.catch(() => undefined);
    ledger.count(job.owner, Tally.reservedDiskBytes, -reserveBytes);
    ledger.count(job.owner, Tally.openFiles, -job.signals.openFiles);
    this.finish(job, result);
  }

  private paused({ id, bytes }: PauseNotice): void {
    const job = this.jobs.get(id);
    if (job === undefined) return;
    this.stopRunning(job);
    job.state = 'throttled';
    // Close to a stall, another flush would only bring it nearer.
    const rank = [1, 0, 2][classOf(this.ledger, job)];
    job.bandwidth = { owner: job.owner, bytes, rank, granted: () => this.makeReady(job) };
    if (job.signals.isCancelled) this.makeReady(job);
    else this.limiter.request(job.bandwidth);
    if (job.state === 'throttled') this.schedule();
  }

  private makeReady(job: Job): void {
    if (job.bandwidth !== undefined) this.limiter.withdraw(job.bandwidth);
    job.bandwidth = undefined;
    job.state = 'ready';
    job.sinceMs = this.clock.now();
    this.schedule();
  }

  private stopRunning(job: Job): void {
    if (job.slot?.running !== job) return;
    job.slot.running = undefined;
    this.order.stopped(job, this.clock.now());
  }

  private leaveSlot(job: Job): void {
    this.stopRunning(job);
    if (job.slot !== undefined) job.slot.begun--;
    job.slot = undefined;
    job.lane = undefined;
  }

  private finish(job: Job, result: Promise<unknown> | undefined): void {
    this.leaveSlot(job);
    this.jobs.delete(job.id);
    if (job.bandwidth !== undefined) this.limiter.withdraw(job.bandwidth);
    job.settle(result);
    this.schedule();
  }
}
