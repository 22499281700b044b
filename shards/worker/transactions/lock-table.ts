import { ShardhostError } from '../../../src/errors.js';
import type { Clock } from '../../../src/io/clock.js';
import type { Request } from '../request.js';
import { ClaimIndex } from './claim-index.js';
import { type Claim, describeClaim, heapBytesOf } from './claims.js';
import type { LockWait, Transaction } from './transaction.js';

export interface Obstacle {
  readonly holder: Transaction;
  readonly claim: Claim;
}

function holderOf({ holder }: Obstacle): string {
  const name =
    holder.name === undefined ? undefined : JSON.stringify(Buffer.from(holder.name, 'latin1').toString());
  return name === undefined
    ? 'another transaction'
    : `the ${holder.isPrepared ? 'prepared ' : ''}transaction ${name}`;
}

export function lockTimeout(obstacle: Obstacle, waitedMs: number): ShardhostError {
  const what = `${describeClaim(obstacle.claim)} is still locked by ${holderOf(obstacle)} after ${waitedMs} ms`;
  return new ShardhostError('TIMEOUT', `${what}. Try again once that has ended`);
}

export function lockConflict(obstacle: Obstacle, reason: string): ShardhostError {
  return new ShardhostError(
    'CONFLICT',
    `${describeClaim(obstacle.claim)} is locked by ${holderOf(obstacle)}${reason}. Roll back and try again`,
  );
}

/** One shard's locks. All are exclusive, and a call gets all that it asks for or none. */
export class LockTable {
  readonly index = new ClaimIndex<Transaction>();

  /** `resume` takes the calls of a wait that has ended. If it failed, the first one has its error. */
  constructor(
    private readonly clock: Clock,
    private readonly resume: (requests: readonly Request[]) => void,
  ) {}

  get isEmpty(): boolean {
    return this.index.isEmpty;
  }

  obstacleTo(claims: Iterable<Claim>, asker: Transaction | undefined): Obstacle | undefined {
    let obstacle: Obstacle | undefined;
    const visit = (holder: Transaction, claim: Claim): boolean => {
      if (holder !== asker) obstacle = { holder, claim };
      return holder !== asker;
    };
    for (const claim of claims) if (this.index.find(claim, visit)) break;
    return obstacle;
  }

  /** There must be no obstacle. */
  take(claims: Iterable<Claim>, transaction: Transaction): void {
    for (const claim of claims) {
      if (transaction.locked.has(claim)) continue;
      transaction.locked.add(claim);
      transaction.heapBytes += heapBytesOf(claim);
      this.index.add(claim, transaction);
    }
  }

  /** Returns false if the request has been put aside to wait. Throws if it must not wait. */
  acquire(claims: readonly Claim[], transaction: Transaction, request: Request): boolean {
    const obstacle = this.obstacleTo(claims, transaction);
    if (obstacle === undefined) {
      this.take(claims, transaction);
      return true;
    }
    const { lockTimeoutMs } = transaction.spec;
    const failure =
      deadlockOf(transaction, obstacle) ?? (lockTimeoutMs === 0 ? lockTimeout(obstacle, 0) : undefined);
    if (failure !== undefined) throw failure;
    const cancelTimer = this.clock.after(lockTimeoutMs, () =>
      this.endWait(transaction, lockTimeout(this.obstacleTo(claims, transaction) ?? obstacle, lockTimeoutMs)),
    );
    transaction.wait = { claims, requests: [request], holder: obstacle.holder, cancelTimer };
    obstacle.holder.waiters.add(transaction);
    return false;
  }

  /** Hands its locks to those that have waited longest. */
  release(transaction: Transaction): void {
    for (const claim of transaction.locked) this.index.remove(claim, transaction);
    transaction.locked.clear();
    for (const waiter of [...transaction.waiters]) {
      const wait = waiter.wait as LockWait;
      const obstacle = this.obstacleTo(wait.claims, waiter);
      const failure = obstacle && deadlockOf(waiter, obstacle);
      if (obstacle === undefined) this.take(wait.claims, waiter);
      if (obstacle === undefined || failure !== undefined) this.endWait(waiter, failure);
      else {
        wait.holder = obstacle.holder;
        obstacle.holder.waiters.add(waiter);
      }
    }
    transaction.waiters.clear();
  }

  endWait(transaction: Transaction, error: ShardhostError | undefined): void {
    const { wait } = transaction;
    if (wait === undefined) return;
    transaction.wait = undefined;
    wait.cancelTimer();
    wait.holder.waiters.delete(transaction);
    wait.requests[0].error = error;
    this.resume(wait.requests);
  }
}

/** A transaction waits for one other at a time, so a deadlock is a chain that leads back to the asker. */
function deadlockOf(asker: Transaction, obstacle: Obstacle): ShardhostError | undefined {
  for (let next: Transaction | undefined = obstacle.holder; next !== undefined; next = next.wait?.holder) {
    if (next === asker) return lockConflict(obstacle, ', which in turn waits for this one: a deadlock');
  }
  return undefined;
}
