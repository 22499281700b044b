import { HOST, type Owner } from '../../resource/ledger.js';
import type { Clock } from '../../src/io/clock.js';

/** Opening replays logs into the shared budget and waits for syncs, so more at once gains nothing. */
const MAX_OPENING = 8;
const RETRY_MS = 10;
/** An engine that takes longer to open or to close is not waited for. */
const PATIENCE_MS = 100;
/** An engine that cannot be saved is left alone, and not counted, for so long. */
const EXCUSE_MS = 1000;

export interface Resident {
  /** Its group's row, or the host's. */
  readonly group: Owner;
  /** Lower goes first. `undefined` if the engine cannot be closed just now. */
  evictionRank(nowMs: number): number | undefined;
  /** Closes the engine and calls `leave`, or resolves with false if that could lose data. */
  evict(): Promise<boolean>;
}

/** Decides which shards have their engine open, when descriptors do not suffice for all. */
export class EngineSlots {
  private readonly residents = new Set<Resident>();
  private readonly counts = new Map<Owner, number>();
  /** Since when each has been opening or closing. */
  private readonly opening = new Map<Resident, number>();
  private readonly leaving = new Map<Resident, number>();
  private readonly excused = new Set<Resident>();
  /** Oldest first. */
  private readonly waiting = new Map<Resident, () => void>();
  private isRetrying = false;

  constructor(
    private readonly limitOf: (pool: Owner) => number,
    private readonly clock: Clock,
  ) {}

  isWaiting(resident: Resident): boolean {
    return this.waiting.has(resident);
  }

  /** Resolves when the engine may open. `opened` or `leave` must follow. */
  enter(resident: Resident): Promise<void> {
    return new Promise((admit) => {
      this.waiting.set(resident, admit);
      this.review();
    });
  }

  opened(resident: Resident): void {
    this.opening.delete(resident);
    this.review();
  }

  leave(resident: Resident): void {
    if (this.residents.delete(resident)) this.count(resident, -1);
    this.opening.delete(resident);
    this.leaving.delete(resident);
    this.excused.delete(resident);
    this.review();
  }

  /** Admits and evicts as far as the limits say. */
  review(): void {
    const nowMs = this.clock.now();
    for (const [resident, sinceMs] of this.opening)
      if (nowMs - sinceMs >= PATIENCE_MS) this.opening.delete(resident);
    for (const [resident, admit] of this.waiting) {
      if (this.opening.size >= MAX_OPENING || this.freeIn(HOST) <= 0) break;
      if (this.freeIn(resident.group) <= 0) continue;
      this.waiting.delete(resident);
      this.residents.add(resident);
      this.opening.set(resident, nowMs);
      this.count(resident, 1);
      admit();
    }
    const groups = [...this.counts.keys()].filter((pool) => pool !== HOST);
    const isShort = [...groups, HOST].map((pool) => this.evictFor(pool)).includes(true);
    if ((!isShort && this.waiting.size === 0) || this.isRetrying) return;
    this.isRetrying = true;
    this.clock.after(RETRY_MS, () => {
      this.isRetrying = false;
      this.review();
    });
  }

  private freeIn(pool: Owner): number {
    return this.limitOf(pool) - (this.counts.get(pool) ?? 0);
  }

  private count({ group }: Resident, change: number): void {
    for (const pool of new Set([group, HOST])) this.counts.set(pool, (this.counts.get(pool) ?? 0) + change);
  }

  /** Returns whether the pool is short of slots. */
  private evictFor(pool: Owner): boolean {
    const free = this.freeIn(pool);
    if (free >= Math.min(this.waiting.size, MAX_OPENING)) return false;
    const nowMs = this.clock.now();
    const isIn = (resident: Resident): boolean => pool === HOST || resident.group === pool;
    // A shard that its own group keeps out would not get a slot that another group gave up.
    const wants = (resident: Resident): boolean =>
      resident.group === pool ? true : pool === HOST && this.freeIn(resident.group) > 0;
    const wanted = Math.min(MAX_OPENING, [...this.waiting.keys()].filter(wants).length) - free;
    const underWay = [...this.leaving].filter(
      ([resident, sinceMs]) => isIn(resident) && nowMs - sinceMs < PATIENCE_MS,
    );
    for (let missing = wanted - underWay.length; missing > 0; missing--) {
      const victim = this.leastMissed(isIn, nowMs);
      if (victim === undefined) break;
      this.leaving.set(victim, nowMs);
      void victim.evict().then((hasLeft) => hasLeft || this.excuse(victim));
    }
    return wanted > 0;
  }

  /** It holds little more than its lock, and must not keep the shards that work from opening. */
  private excuse(resident: Resident): void {
    this.leave(resident);
    this.excused.add(resident);
    this.clock.after(EXCUSE_MS, () => {
      if (!this.excused.delete(resident)) return;
      this.residents.add(resident);
      this.count(resident, 1);
      this.review();
    });
  }

  private leastMissed(isIn: (resident: Resident) => boolean, nowMs: number): Resident | undefined {
    let victim: Resident | undefined;
    let lowest = Number.POSITIVE_INFINITY;
    for (const resident of this.residents) {
      const rank = isIn(resident) && !this.leaving.has(resident) ? resident.evictionRank(nowMs) : undefined;
      if (rank === undefined || rank >= lowest) continue;
      victim = resident;
      lowest = rank;
    }
    return victim;
  }
}
