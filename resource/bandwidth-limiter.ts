import type { CancelTimer, Clock } from '../src/io/clock.js';
import { FairShare } from './fair-share.js';
import { Field, HOST, type Ledger, type Owner } from './ledger.js';
import { TokenBucket } from './token-bucket.js';

const GRANT_MS = 20;
const MIN_GRANT_BYTES = 4 * 1024;
const MAX_GRANT_BYTES = 1024 * 1024;
/** An owner keeps its claim through the gaps between its jobs, up to so many grants. */
const CREDIT_GRANTS = 8;

/** Bandwidth is given out in pieces of this size. */
export function grantBytes(rate: number): number {
  return Math.min(MAX_GRANT_BYTES, Math.max(MIN_GRANT_BYTES, Math.floor((rate * GRANT_MS) / 1000)));
}

export interface BandwidthRequest {
  readonly owner: Owner;
  /** Still to be granted. */
  bytes: number;
  /** Among the requests of one owner, the lowest goes first. */
  readonly rank: number;
  granted(): void;
}

/** Shares the host's and the groups' rates for flushes and compactions by weight. */
export class BandwidthLimiter {
  /** While the host closes, nothing waits. */
  isLifted = false;
  private readonly requests = new Set<BandwidthRequest>();
  private readonly buckets = new Map<Owner, TokenBucket>();
  private readonly shares = new FairShare();
  private readonly lastFullMs = new Map<Owner, number>();
  private cancelTimer: CancelTimer | undefined = undefined;

  constructor(
    private readonly ledger: Ledger,
    private readonly clock: Clock,
  ) {}

  rateOf(owner: Owner): number {
    return this.isLifted ? Number.POSITIVE_INFINITY : this.ledger.tightest(owner, Field.ioRate);
  }

  /** When a request last had to wait for the rate of a group or of the host. */
  lastFull(pool: Owner): number {
    return this.lastFullMs.get(pool) ?? Number.NEGATIVE_INFINITY;
  }

  request(request: BandwidthRequest): void {
    this.requests.add(request);
    this.review();
  }

  withdraw(request: BandwidthRequest): void {
    if (this.requests.delete(request)) this.review();
  }

  forget(owner: Owner): void {
    this.shares.forget(owner);
  }

  /** Grants what can be granted, and sets a timer for the rest. Call it after a rate has changed. */
  review(): void {
    const nowMs = this.clock.now();
    const done: BandwidthRequest[] = [];
    for (let next = this.pick(nowMs); next !== undefined; next = this.pick(nowMs)) {
      this.grant(next);
      if (next.bytes > 0) continue;
      this.requests.delete(next);
      done.push(next);
    }
    this.cancelTimer?.();
    const waitMs = Math.min(...[...this.requests].map(({ owner }) => this.waitMs(owner, nowMs)));
    this.cancelTimer = this.requests.size > 0 ? this.clock.after(waitMs, () => this.review()) : undefined;
    for (const request of done) request.granted();
  }

  private bucketOf(pool: Owner): TokenBucket {
    const bucket = this.buckets.get(pool) ?? new TokenBucket();
    this.buckets.set(pool, bucket);
    return bucket;
  }

  private waitMs(owner: Owner, nowMs: number): number {
    let longest = 0;
    for (
      let pool = this.ledger.above(owner);
      pool !== undefined && !this.isLifted;
      pool = this.ledger.above(pool)
    ) {
      const waitMs = this.bucketOf(pool).waitMs(this.ledger.get(pool, Field.ioRate), nowMs);
      if (waitMs > 0) this.lastFullMs.set(pool, nowMs);
      longest = Math.max(longest, waitMs);
    }
    return longest;
  }

  private creditBytes(): number {
    return CREDIT_GRANTS * grantBytes(this.ledger.get(HOST, Field.ioRate));
  }

  private pick(nowMs: number): BandwidthRequest | undefined {
    let best: BandwidthRequest | undefined;
    let bestTime = 0;
    for (const request of this.requests) {
      if (this.waitMs(request.owner, nowMs) > 0) continue;
      const time = this.shares.timeOf(request.owner, this.creditBytes());
      if (best !== undefined && (time - bestTime || request.rank - best.rank) >= 0) continue;
      best = request;
      bestTime = time;
    }
    if (best !== undefined) this.shares.advanceTo(bestTime);
    return best;
  }

  private grant(request: BandwidthRequest): void {
    const { ledger } = this;
    const { owner } = request;
    const rate = this.rateOf(owner);
    const bytes = Number.isFinite(rate) ? Math.min(request.bytes, 2 * grantBytes(rate)) : request.bytes;
    request.bytes -= bytes;
    ledger.charge(owner, Field.ioBytes, bytes);
    this.shares.charge(owner, bytes, ledger.get(owner, Field.weight), this.creditBytes());
    for (let pool = ledger.above(owner); pool !== undefined; pool = ledger.above(pool))
      this.bucketOf(pool).take(bytes);
  }
}
