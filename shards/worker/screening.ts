import { Slice } from '../../src/bytes/region.js';
import type { Engine } from '../../src/engine.js';
import { Flag, Op } from '../transport/protocol.js';
import type { Admission } from './admission.js';
import type { ApartCalls, Step } from './apart-calls.js';
import type { WorkerContext } from './context.js';
import type { Request, RequestQueue } from './request.js';
import { missingTimestamp } from './scoped-calls.js';
import { TransactionDesk } from './transactions/desk.js';
import { LockQueue } from './transactions/lock-queue.js';
import type { Transaction } from './transactions/transaction.js';

/**
 * - `admitted`: it is to be answered after its group's commit.
 * - `aside`: it has left the queue to wait for a lock.
 * - `stays`: it is back at the head of the queue, and the group ends.
 * - a promise: it is being served apart, and is to be answered with that.
 */
export type Screened = 'admitted' | 'aside' | 'stays' | Promise<void>;

/** Takes the requests through a shard's turn that are more than a plain read or write. */
export class Screening {
  /** Made by the first transaction. */
  desk: TransactionDesk | undefined = undefined;
  private lockQueue: LockQueue | undefined = undefined;

  constructor(
    private readonly context: WorkerContext,
    private readonly waiting: RequestQueue,
    private readonly admission: Admission,
    private readonly apart: ApartCalls,
    private readonly unblocked: () => void,
  ) {}

  /** Whether plain writes must come through here too. */
  concernsAllWrites(engine: Engine): boolean {
    return this.desk?.isWatching === true || engine.defaultView.family.timeBytes > 0;
  }

  opened(engine: Engine): void {
    if (this.desk !== undefined || engine.undecided.transactions.size > 0) this.openDesk().recover(engine);
  }

  /** For a request that arrives while a write waits for a lock. Returns whether it might pass that write. */
  arrivedDuringLockWait(request: Request): boolean {
    return this.lockQueue?.arrived(request) ?? false;
  }

  /** Takes the head of the queue. With `isAlone`, no request of this turn came before it. */
  screen(engine: Engine, isFirstWrite: boolean, isAlone: boolean): Screened {
    if (this.desk?.hasSearchedLong(isAlone)) return 'stays';
    const request = this.waiting.shift() as Request;
    let result: Screened;
    try {
      result =
        request.transaction === 0
          ? this.screenPlain(engine, request, isFirstWrite, isAlone)
          : this.screenInTransaction(engine, request, isFirstWrite, isAlone);
    } catch (error) {
      request.error = error;
      this.desk?.refused(request, error);
      result = 'admitted';
    }
    if (result !== 'stays') this.admission.passed();
    else {
      this.waiting.unshift([request]);
      if (this.admission.stall.reason === 'lock' && this.admission.isParked)
        this.lockQueue?.letOthersPass(engine);
    }
    return result;
  }

  private openDesk(): TransactionDesk {
    this.desk ??= new TransactionDesk(this.context, (requests) => {
      this.waiting.unshift(requests);
      this.unblocked();
    });
    this.lockQueue ??= new LockQueue(this.context, this.waiting, this.admission, this.desk);
    return this.desk;
  }

  private screenPlain(engine: Engine, request: Request, isFirst: boolean, isAlone: boolean): Screened {
    const { op } = request;
    if (op === Op.changeFamilies) return isAlone ? this.apart.changeFamilies(engine, request) : 'stays';
    if (op !== Op.write && op !== Op.pledge) return 'admitted';
    if (op === Op.pledge && !isAlone) return 'stays';
    const { family } = engine.defaultView;
    if (request.scope === undefined && family.timeBytes > 0) throw missingTimestamp(family);
    const batch = request.scope === undefined ? request : this.context.translator.translated(engine, request);
    if (this.lockQueue?.isUnlocked(engine, request, batch, isFirst) === false) return 'stays';
    if (op === Op.pledge) return stepped(this.apart.pledge(engine, request, batch));
    if (
      !this.admission.admit(
        engine,
        batch,
        request.argument,
        (request.flags & Flag.onlyDeletes) !== 0,
        isFirst,
      )
    )
      return 'stays';
    request.isWritten = true;
    this.desk?.written(engine, batch);
    return 'admitted';
  }

  private screenInTransaction(
    engine: Engine,
    request: Request,
    isFirst: boolean,
    isAlone: boolean,
  ): Screened {
    const desk = this.openDesk();
    const verdict = desk.screen(engine, request);
    if (verdict === 'answer') return 'admitted';
    if (verdict === 'aside') return 'aside';
    if (verdict === 'apart') return isAlone ? stepped(this.apart.decide(engine, request, desk)) : 'stays';
    const transaction = desk.of(request) as Transaction;
    const { entries, count } = transaction.writes;
    const batch = new Slice().set(entries.region, entries.start, entries.length);
    if (!this.admission.admit(engine, batch, count, transaction.onlyDeletes, isFirst)) return 'stays';
    request.isWritten = true;
    // Whoever gets its locks comes later in the log, and its reads see this group or, if that fails, what was before.
    desk.end(transaction);
    desk.written(engine, batch);
    return 'admitted';
  }
}

function stepped(step: Step): Screened {
  return step ?? 'stays';
}
