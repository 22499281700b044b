import type { Slice } from '../../../src/bytes/region.js';
import type { Engine } from '../../../src/engine.js';
import { ShardhostError } from '../../../src/errors.js';
import { DEFAULT_LOCK_TIMEOUT_MS, Op } from '../../transport/protocol.js';
import type { Admission } from '../admission.js';
import type { WorkerContext } from '../context.js';
import type { Request, RequestQueue } from '../request.js';
import { viewOf } from '../scoped-calls.js';
import { type Claim, claimsOf, keyClaim, overlap } from './claims.js';
import type { TransactionDesk } from './desk.js';
import { LEAVING, leftWhileWaiting } from './leaving.js';
import { lockTimeout } from './lock-table.js';
import type { Transaction } from './transaction.js';

const POLL_MS = 100;
/** A get is checked against so many waiting writes at most. Behind more, it waits too. */
const MAX_CLAIMS_AHEAD = 256;

/**
 * A write outside any transaction waits for locks at the head of its shard's queue, so that later
 * calls keep their order. Two kinds pass it: the calls of the lock's holder and of those that it
 * waits for, since the wait could not end otherwise, and gets that no waiting write could affect.
 */
export class LockQueue {
  private holder: Transaction | undefined = undefined;

  constructor(
    private readonly context: WorkerContext,
    private readonly waiting: RequestQueue,
    private readonly admission: Admission,
    private readonly desk: TransactionDesk,
  ) {}

  /** As the tests of `Admission`. */
  isUnlocked(engine: Engine, request: Request, batch: Slice, isFirst: boolean): boolean {
    const obstacle = this.desk.obstacleTo(engine, batch);
    if (obstacle === undefined) return true;
    this.holder = obstacle.holder;
    const leftMs = this.deadlineOf(request) - this.context.clock.now();
    if (leftMs <= 0) throw lockTimeout(obstacle, DEFAULT_LOCK_TIMEOUT_MS);
    if (this.context.isClosing && !this.waiting.some((other) => this.isOfHolder(other))) {
      throw new ShardhostError('CLOSED', 'the host closed while this write waited for a lock');
    }
    const isLeaving = this.waiting.some(({ transaction }) => transaction === LEAVING);
    if (isLeaving && !this.waiting.some((other) => this.isOfHolder(other))) throw leftWhileWaiting();
    return this.admission.proceeds('lock', isFirst, Math.min(POLL_MS, leftMs));
  }

  /** For a request that arrives during the wait. Returns whether it might pass. */
  arrived(request: Request): boolean {
    this.deadlineOf(request);
    return (
      request.op === Op.get ||
      request.op === Op.has ||
      request.op === Op.listPrepared ||
      request.transaction === LEAVING ||
      this.isOfHolder(request)
    );
  }

  /** For when the head of the queue has been parked. */
  letOthersPass(engine: Engine): void {
    const holds: Request[] = [];
    let ahead: Claim[] | undefined = [];
    const moved = this.waiting.promote((request) => {
      this.deadlineOf(request);
      if (request.op === Op.listPrepared || this.isOfHolder(request)) {
        if (request.op === Op.commit) for (const hold of holds.splice(0)) hold.wasOvertaken = true;
        return true;
      }
      if (request.op === Op.hold) holds.push(request);
      if (ahead === undefined) return false;
      try {
        if (request.op === Op.get || request.op === Op.has) return isUnaffected(engine, request, ahead);
        ahead = this.withWritesOf(engine, request, ahead);
      } catch {
        // The call reports that itself, in its turn.
      }
      return false;
    });
    if (moved > 0) this.admission.isParked = false;
  }

  /** Writes that wait behind each other for one holder count that time together. */
  private deadlineOf(request: Request): number {
    const { holder } = this;
    if (request.lockWait?.holder !== holder)
      request.lockWait = { holder, deadlineMs: this.context.clock.now() + DEFAULT_LOCK_TIMEOUT_MS };
    return request.lockWait?.deadlineMs ?? 0;
  }

  private isOfHolder({ transaction }: Request): boolean {
    for (let next = this.holder; next !== undefined; next = next.wait?.holder)
      if (next.id === transaction) return true;
    return false;
  }

  /** `undefined` if no later get may pass. */
  private withWritesOf(engine: Engine, request: Request, ahead: Claim[]): Claim[] | undefined {
    if (request.op === Op.commit || request.op === Op.changeFamilies || request.isLifecycle) return undefined;
    if (request.op !== Op.write && request.op !== Op.pledge) return ahead;
    if (ahead.length + request.argument > MAX_CLAIMS_AHEAD) return undefined;
    ahead.push(
      ...claimsOf(
        engine,
        request.scope === undefined ? request : this.context.translator.translated(engine, request),
      ),
    );
    return ahead;
  }
}

function isUnaffected(engine: Engine, get: Request, ahead: readonly Claim[]): boolean {
  // Its hold, or its transaction's earlier calls, may be waiting too.
  if (get.argument !== 0 || get.transaction !== 0) return false;
  const claim = keyClaim(viewOf(engine, get.scope, undefined).family.id, get);
  return !ahead.some((other) => overlap(claim, other));
}
