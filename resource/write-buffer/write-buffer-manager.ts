import { Field, HOST, type Ledger, type Owner } from '../ledger.js';
import { freeBytesIn, freeBytesNeeded, hasRoom } from './admission.js';
import { FLUSH_START, type FlushCandidate, NEARLY_FULL, planFlushes } from './flush-policy.js';

/** A flush that has taken longer no longer counts as memory about to return. */
const SLOW_FLUSH_MS = 1000;
/** Logs are about as large as memtables, and only a flush removes them. */
const LOG_SHARE_OF_DISK = 1 / 4;

interface Waiter {
  readonly bytes: number;
  /** The counts showed room, but the arena had no hole that fitted. */
  awaitsRelease: boolean;
  wake(): void;
}

function flushLimitOf(ledger: Ledger, pool: Owner): number {
  return Math.min(
    ledger.get(pool, Field.writeBufferLimit),
    LOG_SHARE_OF_DISK * ledger.get(pool, Field.diskLimit),
  );
}

/** For a worker that has just taken memory: whether the manager should look. */
export function isPlanDue(ledger: Ledger, shard: Owner): boolean {
  for (let pool = ledger.above(shard); pool !== undefined; pool = ledger.above(pool)) {
    const limit = flushLimitOf(ledger, pool);
    const active = ledger.get(pool, Field.activeBytes);
    if (active > FLUSH_START * limit) return true;
    if (active > limit / 2 && ledger.get(pool, Field.memtableBytes) >= NEARLY_FULL * limit) return true;
  }
  return false;
}

/** Decides, across all shards, which to flush and which waiting writer to wake. */
export class WriteBufferManager {
  /** Oldest first. */
  private readonly waiters = new Map<Owner, Waiter>();
  private overflowHolder: Owner | undefined = undefined;
  private readonly overflowWaiters = new Map<Owner, () => void>();

  constructor(
    private readonly ledger: Ledger,
    private readonly members: { readonly groups: ReadonlySet<Owner>; readonly shards: ReadonlySet<Owner> },
    private readonly requestFlush: (shard: Owner) => void,
  ) {}

  get hasWaiters(): boolean {
    return this.waiters.size > 0;
  }

  /** A shard waits for one write at a time. A later call takes over the place of an earlier one. */
  wait(shard: Owner, bytes: number, awaitsRelease: boolean, wake: () => void): void {
    this.waiters.get(shard)?.wake();
    this.waiters.set(shard, { bytes, awaitsRelease, wake });
  }

  /** Some memtable has been freed. */
  released(): void {
    for (const waiter of this.waiters.values()) waiter.awaitsRelease = false;
  }

  /** Calls `grant` when it is the shard's turn to hold an oversized write. */
  askForOverflow(shard: Owner, grant: () => void): void {
    this.overflowWaiters.set(shard, grant);
    this.grantOverflow();
  }

  endOverflow(shard: Owner): void {
    if (this.overflowHolder === shard) this.overflowHolder = undefined;
    this.grantOverflow();
  }

  /** For a shard that has closed, or whose worker has died. */
  forget(shard: Owner): void {
    this.waiters.get(shard)?.wake();
    this.waiters.delete(shard);
    this.overflowWaiters.delete(shard);
    this.endOverflow(shard);
  }

  plan(nowMs: number): void {
    const { ledger } = this;
    ledger.set(HOST, Field.isPlanRequested, 0);
    const pools = [...this.members.groups, HOST];
    const isEmpty = ledger.get(HOST, Field.memtableBytes) === 0;
    for (const [shard, waiter] of this.waiters) {
      // After `tune()` the write may have become oversized, and must go the other way.
      const isOversized = waiter.bytes > ledger.tightest(shard, Field.writeBufferLimit) / 2;
      if (!isOversized && ((waiter.awaitsRelease && !isEmpty) || !hasRoom(ledger, shard, waiter.bytes)))
        continue;
      this.waiters.delete(shard);
      waiter.wake();
    }
    for (const pool of pools) if (Number.isFinite(flushLimitOf(ledger, pool))) this.planPool(pool, nowMs);
  }

  private isIn(pool: Owner, shard: Owner): boolean {
    return pool === HOST || this.ledger.parentOf(shard) === pool;
  }

  /** Whether the shard's write lacks room in this buffer, as opposed to another that it is in. */
  private waitsFor(pool: Owner, shard: Owner, waiter: Waiter): boolean {
    const { ledger } = this;
    if (!this.isIn(pool, shard)) return false;
    if (waiter.awaitsRelease) return pool === HOST;
    const needed = freeBytesNeeded(ledger, shard, ledger.get(shard, Field.memtableBytes), waiter.bytes);
    return needed > freeBytesIn(ledger, pool);
  }

  private planPool(pool: Owner, nowMs: number): void {
    const { ledger } = this;
    let activeBytes = 0;
    let slowBytes = 0;
    const flushable: Owner[] = [];

    for (const shard of this.members.shards) {
      const held = ledger.get(shard, Field.memtableBytes);
      if (held === 0 || !this.isIn(pool, shard)) continue;
      const active = ledger.get(shard, Field.activeBytes);
      if (held > active && nowMs - ledger.get(shard, Field.flushingSinceMs) > SLOW_FLUSH_MS)
        slowBytes += held;
      else if (active > 0 && ledger.get(shard, Field.isFlushRequested) === 0) {
        activeBytes += active;
        flushable.push(shard);
      }
    }
    let neededBytes = 0;
    for (const [shard, waiter] of this.waiters) {
      if (!this.waitsFor(pool, shard, waiter)) continue;
      neededBytes = Math.max(
        neededBytes,
        freeBytesNeeded(ledger, shard, ledger.get(shard, Field.activeBytes), waiter.bytes),
      );
    }

    // What a slow shard holds is simply not there for the others, who share the rest.
    const limit = Math.max(1, flushLimitOf(ledger, pool) - slowBytes);
    const state = {
      limit,
      usedBytes: ledger.get(pool, Field.memtableBytes) - slowBytes,
      activeBytes,
      neededBytes,
    };
    for (const shard of planFlushes(
      state,
      flushable.map((owner) => this.candidateOf(owner, nowMs)),
    )) {
      ledger.set(shard, Field.isFlushRequested, 1);
      this.requestFlush(shard);
    }
  }

  private candidateOf(owner: Owner, nowMs: number): FlushCandidate {
    const { ledger } = this;
    return {
      owner,
      activeBytes: ledger.get(owner, Field.activeBytes),
      idleMs: Math.max(0, nowMs - ledger.get(owner, Field.lastWriteMs)),
      bypassedBytes: ledger.get(HOST, Field.takenBytes) - ledger.get(owner, Field.lastWriteTaken),
    };
  }

  private grantOverflow(): void {
    if (this.overflowHolder !== undefined) return;
    for (const [shard, grant] of this.overflowWaiters) {
      this.overflowWaiters.delete(shard);
      this.overflowHolder = shard;
      grant();
      return;
    }
  }
}
