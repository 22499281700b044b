import type { Slice } from '../../../src/bytes/region.js';
import type { Engine } from '../../../src/engine.js';
import { ShardhostError } from '../../../src/errors.js';
import { storedName } from '../../../src/manifest/manifest-state.js';
import { Flag, Op, type PreparedSummary, type TransactionSpec } from '../../transport/protocol.js';
import type { Scope } from '../../transport/scope.js';
import type { WorkerContext } from '../context.js';
import type { Request } from '../request.js';
import { ClaimIndex } from './claim-index.js';
import { type Claim, claimsOf, describeClaim, heapBytesOf, keyClaim, overlap } from './claims.js';
import { LEAVING, leftWhileWaiting } from './leaving.js';
import { LockTable, lockConflict, type Obstacle } from './lock-table.js';
import { TransactionRoom } from './room.js';
import { Transaction } from './transaction.js';

/** Each write of the shard is compared with all of them. */
const MAX_RANGES = 1024;
/** About a millisecond of such comparisons. */
const STEPS_PER_TURN = 100_000;

/**
 * What is to become of a transaction's request.
 * - `answer`: it is answered in its turn, with its `error` if it has one.
 * - `write`: its transaction's writes are to be admitted, after which it ends.
 * - `aside`: it waits for a lock, and comes back through `resume`.
 * - `apart`: it needs the log to itself.
 */
export type Verdict = 'answer' | 'write' | 'aside' | 'apart';

/** The transactions of one shard. They outlast its engine, which may close and open again under them. */
export class TransactionDesk {
  readonly locks: LockTable;
  private readonly open = new Map<number, Transaction>();
  private readonly named = new Map<string, Transaction>();
  private readonly watches = new ClaimIndex<Transaction>();
  private readonly room: TransactionRoom;
  /** The caller's thread counts up from 1. */
  private lastRecoveredId = 0;

  /** `resume` puts requests at the head of the queue. With none, it says that locks were released. */
  constructor(
    private readonly context: Pick<WorkerContext, 'clock' | 'isClosing' | 'translator' | 'transactionLoad'>,
    private readonly resume: (requests: readonly Request[]) => void,
  ) {
    this.locks = new LockTable(context.clock, resume);
    this.room = new TransactionRoom(context.transactionLoad);
  }

  get count(): number {
    return this.open.size;
  }

  get bytes(): number {
    return this.room.bytes;
  }

  /** Whether other writes must be shown to `obstacleTo` and `written`. */
  get isWatching(): boolean {
    return !this.locks.isEmpty || !this.watches.isEmpty;
  }

  get prepared(): PreparedSummary[] {
    const prepared = [...this.named].filter(([, transaction]) => transaction.isPrepared);
    return prepared.map(([name, { id }]) => ({ id, name: Buffer.from(name, 'latin1').toString() }));
  }

  /** Whether the turn should end, for the neighbours' sake. */
  hasSearchedLong(isNewTurn: boolean): boolean {
    const indexes = [this.locks.index, this.watches];
    if (isNewTurn) for (const index of indexes) index.steps = 0;
    return indexes[0].steps + indexes[1].steps > STEPS_PER_TURN;
  }

  of(request: Request): Transaction | undefined {
    return this.open.get(request.transaction);
  }

  /** After an open: the engine's prepared transactions are those that count. */
  recover(engine: Engine): void {
    const { transactions } = engine.undecided;
    for (const [name, known] of [...this.named])
      if (known.isPrepared !== transactions.has(name)) this.end(known);
    for (const { name, entries } of transactions.values()) {
      if (this.named.has(name)) continue;
      const transaction = this.enter(
        new Transaction(--this.lastRecoveredId, name, { mode: 'pessimistic', lockTimeoutMs: 0 }),
      );
      transaction.isPrepared = true;
      this.locks.take(claimsOf(engine, entries), transaction);
      this.room.charge(transaction);
    }
  }

  obstacleTo(engine: Engine, batch: Slice): Obstacle | undefined {
    return this.locks.isEmpty ? undefined : this.locks.obstacleTo(claimsOf(engine, batch), undefined);
  }

  /** For a batch that was admitted. */
  written(engine: Engine, batch: Slice): void {
    if (this.watches.isEmpty) return;
    const markStale = (watcher: Transaction, claim: Claim): boolean => {
      watcher.stale.add(claim);
      return false;
    };
    for (const claim of claimsOf(engine, batch, false)) this.watches.find(claim, markStale);
  }

  screen(engine: Engine, request: Request): Verdict {
    const transaction = this.of(request);
    if (transaction?.wait !== undefined) {
      transaction.wait.requests.push(request);
      if (request.op === Op.rollback)
        this.locks.endWait(
          transaction,
          new ShardhostError('CLOSED', 'the transaction was rolled back while this call waited'),
        );
      return 'aside';
    }
    // An iterator has its own view of the writes, and may outlast their transaction.
    if (request.op === Op.scan) return 'answer';
    try {
      if (request.error !== undefined) throw request.error;
      return transaction === undefined
        ? this.screenUnknown(request)
        : this.screenOpen(engine, request, transaction);
    } catch (error) {
      request.error = error;
      if (transaction !== undefined) this.failed(request, transaction, error);
      return 'answer';
    } finally {
      if (transaction !== undefined && this.open.has(transaction.id)) this.room.charge(transaction);
    }
  }

  end(transaction: Transaction): void {
    if (!this.open.delete(transaction.id)) return;
    if (transaction.name !== undefined) this.named.delete(transaction.name);
    this.room.release(transaction);
    this.locks.endWait(transaction, ended());
    for (const claim of transaction.watched) this.watches.remove(claim, transaction);
    const hadLocks = transaction.locked.size > 0;
    this.locks.release(transaction);
    if (hadLocks) this.resume([]);
  }

  /** For a close or a drop, which must not wait for locks that nobody will release. */
  endWaits(reason: string): void {
    for (const transaction of this.open.values())
      this.locks.endWait(transaction, new ShardhostError('CLOSED', reason));
  }

  /** For a shard that has been dropped. */
  endAll(): void {
    for (const transaction of [...this.open.values()]) this.end(transaction);
  }

  /** For a request that has failed outside the desk. */
  refused(request: Request, error: unknown): void {
    const transaction = this.of(request);
    if (transaction !== undefined) this.failed(request, transaction, error);
  }

  private failed({ op }: Request, transaction: Transaction, error: unknown): void {
    if (op === Op.stage) {
      transaction.failures++;
      transaction.lastFailure = error;
    } else if ((op === Op.commit || op === Op.rollback) && !transaction.isPrepared) this.end(transaction);
  }

  private enter(transaction: Transaction): Transaction {
    this.open.set(transaction.id, transaction);
    if (transaction.name !== undefined) this.named.set(transaction.name, transaction);
    return transaction;
  }

  private screenUnknown(request: Request): Verdict {
    if (request.transaction === LEAVING)
      for (const transaction of this.open.values())
        if (transaction.wait !== undefined) this.locks.endWait(transaction, leftWhileWaiting());
    if (request.op === Op.rollback && !(request.flags & Flag.wasPrepared)) return 'answer';
    if (request.op !== Op.begin) throw ended();
    const spec = request.json<TransactionSpec>();
    const name = spec.name === undefined ? undefined : storedName(spec.name);
    if (name !== undefined && this.named.has(name)) {
      throw new ShardhostError(
        'INVALID_ARGUMENT',
        `a transaction named ${JSON.stringify(spec.name)} is open already. If it is prepared, preparedTransactions() gives it`,
      );
    }
    const transaction = new Transaction(request.transaction, name, spec);
    this.room.check(transaction, 0, 0);
    this.room.charge(this.enter(transaction));
    return 'answer';
  }

  private screenOpen(engine: Engine, request: Request, transaction: Transaction): Verdict {
    const { op } = request;
    if (transaction.isPrepared) {
      if (op === Op.commit || op === Op.rollback) return 'apart';
      throw new ShardhostError(
        'INVALID_ARGUMENT',
        'the transaction is prepared, and can only be committed or rolled back',
      );
    }
    if (op === Op.rollback) {
      this.end(transaction);
      return 'answer';
    }
    transaction.checkFamilies(engine);
    if (op === Op.stage) return this.stage(engine, request, transaction);
    if (op !== Op.commit && op !== Op.prepare) return this.read(engine, request, transaction);
    this.validate(request, transaction);
    if (op === Op.prepare) return 'apart';
    if (transaction.writes.count > 0) return 'write';
    this.end(transaction);
    return 'answer';
  }

  private read(engine: Engine, request: Request, transaction: Transaction): Verdict {
    if (request.op !== Op.hold) {
      const claim = keyClaim(engine.families.named((request.scope as Scope).families[0]).id, request);
      this.room.check(transaction, 0, heapBytesOf(claim));
      if (!(request.flags & Flag.forUpdate)) this.watch(transaction, claim);
      else if (!this.secure(transaction, [claim], request)) return 'aside';
      // It reads the latest value under its lock, so an earlier read no longer counts.
      else if (transaction.spec.mode === 'pessimistic') transaction.stale.delete(claim);
    }
    request.own = { writes: transaction.writes, count: transaction.writes.count };
    return 'answer';
  }

  private stage(engine: Engine, request: Request, transaction: Transaction): Verdict {
    const { families, time } = request.scope as Scope;
    // A wait for a lock can outlast a change to a family, so each attempt starts from the request as it came.
    const batch = this.context.translator.translated(engine, request);
    const claims = this.claimsWithinRoom(engine, batch, transaction);
    if (!this.secure(transaction, claims, request)) return 'aside';
    if (transaction.spec.mode === 'pessimistic') checkFresh(transaction, claims);
    for (const name of families) transaction.expect(engine.families.named(name), time);
    transaction.onlyDeletes &&= (request.flags & Flag.onlyDeletes) !== 0;
    transaction.writes.add(batch, request.argument);
    return 'answer';
  }

  /** Returns false if the request has to wait. */
  private secure(transaction: Transaction, claims: readonly Claim[], request: Request): boolean {
    if (transaction.spec.mode === 'pessimistic') {
      const isWaitInVain = this.context.isClosing && this.locks.obstacleTo(claims, transaction) !== undefined;
      if (isWaitInVain)
        throw new ShardhostError('CLOSED', 'the host closed while this call waited for a lock');
      return this.locks.acquire(claims, transaction, request);
    }
    for (const claim of claims) {
      transaction.needed.add(claim);
      this.watch(transaction, claim);
    }
    return true;
  }

  private watch(transaction: Transaction, claim: Claim): void {
    if (transaction.watched.has(claim)) return;
    transaction.watched.add(claim);
    transaction.heapBytes += heapBytesOf(claim);
    this.watches.add(claim, transaction);
  }

  /** For a commit or a prepare, each time that it is tried. */
  private validate(request: Request, transaction: Transaction): void {
    // A write that failed after this call was made must not be left out unnoticed.
    if (transaction.failures > request.argument) throw transaction.lastFailure;
    if (transaction.spec.mode === 'pessimistic') return;
    checkFresh(transaction, [...transaction.needed]);
    const obstacle = this.locks.obstacleTo(transaction.needed, transaction);
    if (obstacle !== undefined) throw lockConflict(obstacle, '');
  }

  private claimsWithinRoom(engine: Engine, batch: Slice, transaction: Transaction): Claim[] {
    const claims: Claim[] = [];
    let heapBytes = 0;
    for (const claim of claimsOf(engine, batch)) {
      heapBytes += heapBytesOf(claim);
      this.room.check(transaction, batch.length, heapBytes);
      if (typeof claim !== 'string' && this.locks.index.rangeCount + this.watches.rangeCount >= MAX_RANGES) {
        throw new ShardhostError(
          'OVERLOADED',
          `its open transactions have deleted ${MAX_RANGES} ranges. Commit some first`,
        );
      }
      claims.push(claim);
    }
    return claims;
  }
}

/** Throws if someone else has written to one of `claims` since the transaction first touched it. */
function checkFresh({ stale }: Transaction, claims: readonly Claim[]): void {
  if (stale.size === 0) return;
  const changed = claims.find(
    (claim) =>
      stale.has(claim) || (typeof claim !== 'string' && [...stale].some((other) => overlap(claim, other))),
  );
  if (changed === undefined) return;
  throw new ShardhostError(
    'CONFLICT',
    `another write changed ${describeClaim(changed)} after the transaction had read or written it. Try the transaction again`,
  );
}

function ended(): ShardhostError {
  return new ShardhostError('CLOSED', 'the transaction has ended');
}
