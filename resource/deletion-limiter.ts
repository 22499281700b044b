import { join } from 'node:path';
import { messageOf, systemCode } from '../src/errors.js';
import type { CancelTimer, Clock } from '../src/io/clock.js';
import type { FileSystem } from '../src/io/file-system.js';
import { shortageOf } from './disk-space.js';
import { Field, HOST, type Ledger, type Owner, Tally } from './ledger.js';
import { TokenBucket } from './token-bucket.js';

const STEP_MS = 10;
const MIN_STEP_BYTES = 4096;
const MAX_STEP_BYTES = 8 * 1024 * 1024;
/** The thread has other work, so it pauses after so many steps even with the rate to spare. */
const STEPS_PER_TURN = 16;
/** A shortage of space is noticed within so long. */
const MAX_SLEEP_MS = 100;
const RETRY_MS = 5000;
/** After the device has run full, trash goes at full speed for so long. */
const HURRY_MS = 10_000;

interface Trash {
  readonly path: string;
  owner: Owner;
  /** What the ledger still holds for it. */
  bytes: number;
}

/** The bytes of a file, or of all the files beneath a directory. */
export function measure(fs: FileSystem, path: string): number {
  const info = fs.stat(path);
  if (!info?.isDirectory) return info?.size ?? 0;
  return fs.list(path).reduce((sum, name) => sum + measure(fs, join(path, name)), 0);
}

/** Removes trash at a set rate, because a burst of deletions stalls a device's other work. */
export class DeletionLimiter {
  /** By group, or under the host. The order of the keys is the order of turns. */
  private readonly queues = new Map<Owner, Trash[]>();
  private readonly buckets = new Map<Owner, TokenBucket>();
  private hurryUntilMs = Number.NEGATIVE_INFINITY;
  private cancelTimer: CancelTimer | undefined = undefined;
  private isStopped = false;

  constructor(
    private readonly fs: FileSystem,
    private readonly ledger: Ledger,
    private readonly clock: Clock,
    private readonly warn: (message: string) => void,
  ) {}

  /** Takes a file or a directory whose `bytes` are in the ledger already, as the owner's trash. */
  add(path: string, owner: Owner, bytes: number): void {
    this.enqueue({ path, owner, bytes });
    if (this.cancelTimer === undefined) this.reviewIn(0);
  }

  /** Leaves a dropped shard's trash to its group, or to the host. */
  disown(shard: Owner): void {
    const heir = this.ledger.parentOf(shard);
    for (const trash of [...this.queues.values()].flat()) if (trash.owner === shard) this.move(trash, heir);
  }

  /** The device is full. */
  hurry(): void {
    this.hurryUntilMs = this.clock.now() + HURRY_MS;
    this.reviewIn(0);
  }

  /** What is left is found again by the next host. */
  stop(): void {
    this.isStopped = true;
    this.cancelTimer?.();
  }

  private move(trash: Trash, owner: Owner): void {
    this.ledger.count(trash.owner, Tally.trashBytes, -trash.bytes);
    this.ledger.count(owner, Tally.trashBytes, trash.bytes);
    trash.owner = owner;
  }

  private enqueue(trash: Trash): void {
    const { ledger } = this;
    const pool = ledger.get(trash.owner, Field.isGroup) === 1 ? trash.owner : ledger.parentOf(trash.owner);
    const queue = this.queues.get(pool) ?? [];
    queue.push(trash);
    this.queues.set(pool, queue);
  }

  private reviewIn(delayMs: number): void {
    this.cancelTimer?.();
    this.cancelTimer =
      this.isStopped || this.queues.size === 0 ? undefined : this.clock.after(delayMs, () => this.review());
  }

  private review(): void {
    let sleepMs = 0;
    for (let step = 0; step < STEPS_PER_TURN && sleepMs === 0 && this.queues.size > 0; step++) {
      const waits = [...this.queues.keys()].map((pool) => ({ pool, waitMs: this.waitMs(pool) }));
      const next = waits.reduce((a, b) => (b.waitMs < a.waitMs ? b : a));
      sleepMs = Math.min(next.waitMs, MAX_SLEEP_MS);
      if (sleepMs === 0) this.step(next.pool);
    }
    this.reviewIn(sleepMs);
  }

  /** The rate of `row` as it applies to the trash of `pool`, given how short space is there. */
  private rateOf(row: Owner, pool: Owner): number {
    const { ledger } = this;
    const shortage = Math.max(shortageOf(ledger, pool), shortageOf(ledger, HOST));
    if (shortage === 1 || this.clock.now() < this.hurryUntilMs) return Number.POSITIVE_INFINITY;
    return ledger.get(row, Field.deletionRate) + shortage * ledger.tally(pool, Tally.trashBytes);
  }

  private bucketOf(row: Owner): TokenBucket {
    const bucket = this.buckets.get(row) ?? new TokenBucket(STEP_MS);
    this.buckets.set(row, bucket);
    return bucket;
  }

  /** The rows whose rates bind the trash of `pool` just now. */
  private pacing(pool: Owner): { bucket: TokenBucket; rate: number }[] {
    return [...new Set([pool, HOST])]
      .map((row) => ({ bucket: this.bucketOf(row), rate: this.rateOf(row, pool) }))
      .filter(({ rate }) => Number.isFinite(rate));
  }

  private waitMs(pool: Owner): number {
    return Math.max(0, ...this.pacing(pool).map(({ bucket, rate }) => bucket.waitMs(rate, this.clock.now())));
  }

  private step(pool: Owner): void {
    const queue = this.queues.get(pool) as Trash[];
    const trash = queue[0];
    const pacing = this.pacing(pool);
    const rate = Math.min(...pacing.map(({ rate }) => rate));
    const stepBytes = Math.min(MAX_STEP_BYTES, Math.max(MIN_STEP_BYTES, Math.floor((rate * STEP_MS) / 1000)));
    try {
      const { bytes, isGone } = this.removeSome(trash.path, stepBytes);
      for (const { bucket } of pacing) bucket.take(Math.min(bytes, stepBytes));
      const settled = isGone ? trash.bytes : Math.min(bytes, trash.bytes);
      trash.bytes -= settled;
      this.ledger.charge(trash.owner, Field.deletedBytes, bytes);
      this.ledger.count(trash.owner, Tally.trashBytes, -settled);
      if (isGone) queue.shift();
    } catch (error) {
      queue.shift();
      this.warn(`cannot delete ${trash.path}, and will try again: ${messageOf(error)}`);
      this.postpone(trash);
    }
    this.queues.delete(pool);
    if (queue.length > 0) this.queues.set(pool, queue);
  }

  /** Until the next attempt its bytes count as the host's live ones, so that no writer waits for them. */
  private postpone(trash: Trash): void {
    const { ledger } = this;
    ledger.count(trash.owner, Tally.trashBytes, -trash.bytes);
    ledger.count(HOST, Tally.liveBytes, trash.bytes);
    this.clock.after(RETRY_MS, () => {
      ledger.count(HOST, Tally.liveBytes, -trash.bytes);
      ledger.count(HOST, Tally.trashBytes, trash.bytes);
      this.add(trash.path, HOST, trash.bytes);
    });
  }

  private removeSome(path: string, stepBytes: number): { bytes: number; isGone: boolean } {
    const { fs } = this;
    const info = fs.stat(path);
    if (info === undefined) return { bytes: 0, isGone: true };
    if (info.isDirectory) {
      const [first] = fs.list(path);
      if (first !== undefined)
        return { bytes: this.removeSome(join(path, first), stepBytes).bytes, isGone: false };
      fs.removeDirectory(path);
      return { bytes: 0, isGone: true };
    }
    // Another name, such as a checkpoint's, shares the bytes. Removing ours frees none of them.
    if (info.hardLinks === 1 && info.size > stepBytes && this.shrink(path, info.size - stepBytes)) {
      return { bytes: stepBytes, isGone: false };
    }
    fs.remove(path);
    return { bytes: info.size, isGone: true };
  }

  /** Returns false for a file that can be removed but not written. */
  private shrink(path: string, size: number): boolean {
    try {
      const file = this.fs.open(path, 'update');
      try {
        file.truncate(size);
      } finally {
        file.close();
      }
      return true;
    } catch (error) {
      if (systemCode(error) === 'EACCES' || systemCode(error) === 'ENOSPC') return false;
      throw error;
    }
  }
}
