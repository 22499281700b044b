import { Slice } from '../../src/bytes/region.js';
import type { Engine } from '../../src/engine.js';
import { ShardhostError } from '../../src/errors.js';
import type { HeldWrites } from '../../src/transaction/undecided.js';
import { BATCH_ID_BYTES, type FamilyCall, Flag, Op, Outcome } from '../transport/protocol.js';
import type { Admission } from './admission.js';
import type { WorkerContext } from './context.js';
import type { Request } from './request.js';
import type { ShardReads } from './shard-reads.js';
import type { TransactionDesk } from './transactions/desk.js';
import type { Transaction } from './transactions/transaction.js';

/** What a step has begun. The shard gets no turn until it ends. `undefined` means that the queue is parked. */
export type Step = Promise<void> | undefined;

/**
 * The calls that have their shard to themselves: changes to families, two-phase commit, and the
 * shard's part in batches across shards. A step throws or rejects if its call fails.
 */
export class ApartCalls {
  /** The pledge whose outcome the caller's thread will send. Until then the shard serves nothing. */
  awaitedPledge: string | undefined = undefined;
  private outcome: { readonly id: string; readonly isCommitted: boolean } | undefined = undefined;

  constructor(
    private readonly shardName: string,
    private readonly context: WorkerContext,
    private readonly admission: Admission,
    private readonly reads: ShardReads,
  ) {}

  changeFamilies({ families }: Engine, request: Request): Promise<void> {
    const call = request.json<FamilyCall>();
    switch (call.kind) {
      case 'create':
        return families.create(call.name, call.options);
      case 'drop':
        return families.drop(call.name).then(() => this.reads.familyDropped(call.name));
      case 'trim':
        return families.trimHistory(call.name, BigInt(call.time));
    }
  }

  /** A prepare, or the commit or rollback that follows one. */
  decide(engine: Engine, request: Request, desk: TransactionDesk): Step {
    const transaction = desk.of(request) as Transaction;
    if (request.op === Op.prepare) return this.prepare(engine, transaction, desk);
    const held = engine.undecided.transactions.get(transaction.name as string) as HeldWrites;
    const isCommit = request.op === Op.commit;
    if (!(isCommit ? this.admitHeld(engine, held) : this.admission.mayLog(engine))) return undefined;
    if (isCommit) desk.written(engine, held.entries);
    return (isCommit ? engine.writer.commitHeld(held) : engine.writer.rollBack(held)).finally(() => {
      if (!engine.undecided.transactions.has(held.name)) desk.end(transaction);
    });
  }

  /** `batch` is the request's writes, translated. */
  pledge(engine: Engine, request: Request, batch: Slice): Step {
    checkHasLog(engine, 'a batch across shards');
    if (!this.admission.mayHold(engine, batch.length, (request.flags & Flag.onlyDeletes) !== 0))
      return undefined;
    const name = request.region.bytes.toString(
      'latin1',
      request.start + request.length - BATCH_ID_BYTES,
      request.start + request.length,
    );
    return engine.writer
      .hold({ kind: 'pledge', name, entries: Slice.over(batch.copy()), count: request.argument })
      .then(() => {
        this.awaitedPledge = name;
        this.admission.stall.begin('batch');
      });
  }

  /** The caller's thread has sent the outcome of the awaited pledge. */
  hear(outcome: number): void {
    const id = this.awaitedPledge;
    this.awaitedPledge = undefined;
    this.admission.stall.end();
    if (id !== undefined && outcome !== Outcome.unknown)
      this.outcome = { id, isCommitted: outcome === Outcome.commit };
  }

  /** One step towards being rid of the engine's pledge. */
  settle(engine: Engine, pledge: HeldWrites, desk: TransactionDesk | undefined): Step {
    if (this.outcome?.id !== pledge.name) {
      return this.context.coordinator.call('isCommitted', this.shardName, pledge.name).then((isCommitted) => {
        this.outcome = { id: pledge.name, isCommitted };
      });
    }
    if (!this.outcome.isCommitted) {
      // Nothing is logged: after a crash, the same question gets the same answer.
      engine.undecided.remove(pledge);
      return Promise.resolve();
    }
    if (!this.admitHeld(engine, pledge)) return undefined;
    desk?.written(engine, pledge.entries);
    return engine.writer.commitHeld(pledge);
  }

  private admitHeld(engine: Engine, { entries, count }: HeldWrites): boolean {
    return this.admission.proceeds(engine.writer.admit(entries, count), true);
  }

  private prepare(engine: Engine, transaction: Transaction, desk: TransactionDesk): Step {
    checkHasLog(engine, 'prepare()');
    if (!this.admission.mayHold(engine, transaction.writes.entries.length, transaction.onlyDeletes))
      return undefined;
    desk.locks.take(transaction.needed, transaction);
    return engine.prepare(transaction.toHeld(engine)).then(() => {
      transaction.isPrepared = true;
    });
  }
}

function checkHasLog(engine: Engine, what: string): void {
  if (!engine.hasLog)
    throw new ShardhostError('INVALID_ARGUMENT', `${what} needs a log, and its wal is none`);
}
