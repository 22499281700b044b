import { FairShare } from '../fair-share.js';
import { Field, type Ledger, type Owner } from '../ledger.js';

/** A job keeps its thread for so long against others of its class. */
export const SLICE_MS = 50;
/** Once in so long, the job that has waited longest goes first, whatever else is due. */
const STARVATION_MS = 500;
const CREDIT_MS = 4 * SLICE_MS;

export interface OrderedJob {
  readonly owner: Owner;
  readonly kind: 'flush' | 'compaction';
  /** When it began to wait for a thread, or else to run. */
  sinceMs: number;
}

/** 0 for a flush, 1 for a compaction of a shard that is close to a stall, 2 for any other. */
export function classOf(ledger: Ledger, job: OrderedJob): number {
  if (job.kind === 'flush') return 0;
  return ledger.get(job.owner, Field.isNearStall) === 1 ? 1 : 2;
}

/** Which job gets a thread: by class, then by its shard's share of thread time, with nobody starved. */
export class JobOrder<Job extends OrderedJob> {
  private readonly shares = new FairShare();
  private lastRescueMs = Number.NEGATIVE_INFINITY;
  private rescued: Job | undefined = undefined;

  constructor(private readonly ledger: Ledger) {}

  /** `waiting` is not empty. */
  best(waiting: readonly Job[], nowMs: number): Job {
    const oldest = waiting.reduce((a, b) => (b.sinceMs < a.sinceMs ? b : a));
    if (this.isStarving(oldest, nowMs)) return oldest;
    return waiting.reduce((a, b) => (this.compare(b, a, 0) < 0 ? b : a));
  }

  /** Whether `running` should pause for `waiting`. */
  preempts(waiting: Job, running: Job, nowMs: number): boolean {
    const ranMs = nowMs - running.sinceMs;
    const isOutranked = classOf(this.ledger, waiting) < classOf(this.ledger, running);
    if (ranMs < SLICE_MS) return isOutranked && running !== this.rescued;
    return this.isStarving(waiting, nowMs) || this.compare(waiting, running, ranMs) < 0;
  }

  started(job: Job, nowMs: number): void {
    if (this.isStarving(job, nowMs)) {
      this.lastRescueMs = nowMs;
      this.rescued = job;
    } else this.shares.advanceTo(this.shares.timeOf(job.owner, CREDIT_MS));
    job.sinceMs = nowMs;
  }

  stopped(job: Job, nowMs: number): void {
    this.shares.charge(job.owner, nowMs - job.sinceMs, this.ledger.get(job.owner, Field.weight), CREDIT_MS);
    if (this.rescued === job) this.rescued = undefined;
    job.sinceMs = nowMs;
  }

  forget(owner: Owner): void {
    this.shares.forget(owner);
  }

  private isStarving(job: Job, nowMs: number): boolean {
    return nowMs - Math.max(job.sinceMs, this.lastRescueMs) >= STARVATION_MS;
  }

  private compare(a: Job, b: Job, bRanMs: number): number {
    return (
      classOf(this.ledger, a) - classOf(this.ledger, b) ||
      this.finishOf(a, 0) - this.finishOf(b, bRanMs) ||
      a.sinceMs - b.sinceMs
    );
  }

  /** The shard's virtual time after one more slice, so that of two idle shards the heavier goes first. */
  private finishOf({ owner }: Job, ranMs: number): number {
    return this.shares.timeOf(owner, CREDIT_MS) + (ranMs + SLICE_MS) / this.ledger.get(owner, Field.weight);
  }
}
