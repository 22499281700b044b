import { ByteWriter } from '../../../src/bytes/byte-writer.js';
import type { Engine } from '../../../src/engine.js';
import { ShardhostError } from '../../../src/errors.js';
import type { Family } from '../../../src/family.js';
import type { CancelTimer } from '../../../src/io/clock.js';
import { PrivateWrites } from '../../../src/transaction/private-writes.js';
import type { HeldWrites } from '../../../src/transaction/undecided.js';
import type { TransactionSpec } from '../../transport/protocol.js';
import type { Request } from '../request.js';
import { checkFloor } from '../scoped-calls.js';
import { type Claim, claimsOf, type KeyClaim, writeLockNote } from './claims.js';

const BASE_HEAP_BYTES = 2048;

/** A wait for a lock. The transaction's later calls wait with it, in order. */
export interface LockWait {
  readonly claims: readonly Claim[];
  readonly requests: Request[];
  holder: Transaction;
  readonly cancelTimer: CancelTimer;
}

/** What a family must still be like when the writes to it are committed. */
interface Expectation {
  readonly name: string;
  readonly meaning: string;
  readonly earliestTime: bigint | undefined;
}

function meaningOf({ timeBytes, operator }: Family): string {
  return `${timeBytes} ${JSON.stringify(operator?.spec)}`;
}

/** One open transaction, on its shard's worker. */
export class Transaction {
  readonly writes = new PrivateWrites();
  /** What it has locked. */
  readonly locked = new Set<Claim>();
  /** What it has read or, if optimistic, written. Others' writes to these make them stale. */
  readonly watched = new Set<Claim>();
  readonly stale = new Set<Claim>();
  /** If optimistic, what it would have locked. */
  readonly needed = new Set<Claim>();
  /** Those that wait for its locks, the longest first. */
  readonly waiters = new Set<Transaction>();
  wait: LockWait | undefined = undefined;
  heapBytes = BASE_HEAP_BYTES;
  isPrepared = false;
  onlyDeletes = true;
  /** How many of its writes were refused, and why the last was. */
  failures = 0;
  lastFailure: unknown = undefined;
  private readonly expectations = new Map<number, Expectation>();

  /** `name` is as the log stores it. */
  constructor(
    readonly id: number,
    readonly name: string | undefined,
    readonly spec: Pick<TransactionSpec, 'mode' | 'lockTimeoutMs'>,
  ) {}

  get bytes(): number {
    return this.heapBytes + this.writes.bytes;
  }

  expect(family: Family, time: bigint | undefined): void {
    const before = this.expectations.get(family.id)?.earliestTime;
    const earliestTime =
      family.timeBytes === 0 ? undefined : before !== undefined && before < (time as bigint) ? before : time;
    this.expectations.set(family.id, { name: family.name, meaning: meaningOf(family), earliestTime });
  }

  /** Throws if a family that it has written to has changed since. */
  checkFamilies(engine: Engine): void {
    for (const [id, { name, meaning, earliestTime }] of this.expectations) {
      const family = engine.familyOf(id);
      if (family === undefined || meaningOf(family) !== meaning) {
        throw new ShardhostError(
          'CONFLICT',
          `the family ${JSON.stringify(name)} was dropped or changed after the transaction wrote to it`,
        );
      }
      if (earliestTime !== undefined) checkFloor(family, earliestTime);
    }
  }

  /** Its writes and its locks, for the log. */
  toHeld(engine: Engine): HeldWrites {
    const { entries, count } = this.writes;
    const written = new Set(claimsOf(engine, entries));
    const batch = new ByteWriter().slice(entries);
    writeLockNote(
      batch,
      [...this.locked].filter((claim): claim is KeyClaim => typeof claim === 'string' && !written.has(claim)),
    );
    return { kind: 'transaction', name: this.name as string, entries: batch.contents(), count };
  }
}
