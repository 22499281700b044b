import type { Owner } from '../../resource/ledger.js';
import type { Slice } from '../../src/bytes/region.js';
import type { Engine } from '../../src/engine.js';
import { ShardhostError } from '../../src/errors.js';
import type { StallReason } from '../transport/protocol.js';
import type { WorkerContext } from './context.js';
import { StallRecord } from './stall-record.js';
import { WriteGate } from './write-gate.js';

export interface AdmissionClient {
  unblocked(): void;
  /** The write that waited has gone in, or has failed. */
  stallEnded(): void;
}

/**
 * Lets a shard's writes in, or parks its queue. Each test returns false if the write must stay at
 * the head of the queue, and throws if it is refused. Only one that `isFirst` in its group parks.
 */
export class Admission {
  isParked = false;
  pendingDrops = 0;
  readonly gate: WriteGate;
  readonly stall: StallRecord;
  private isRetryDue = false;

  constructor(
    owner: Owner,
    private readonly context: WorkerContext,
    private readonly client: AdmissionClient,
  ) {
    this.gate = new WriteGate(owner, context.ledger, context.clock);
    this.stall = new StallRecord(owner, context.ledger, context.clock);
  }

  /** Adds a write to the engine's group. */
  admit(engine: Engine, batch: Slice, count: number, onlyDeletes: boolean, isFirst: boolean): boolean {
    if (
      !this.passesGate(batch.length, onlyDeletes, isFirst) ||
      !this.proceeds(engine.writer.admit(batch, count), isFirst)
    )
      return false;
    this.gate.admitted(batch.length, engine.hasLog);
    return true;
  }

  /** For writes that are to be held in the log. The shard's limits apply now, and not at their commit. */
  mayHold(engine: Engine, bytes: number, onlyDeletes: boolean): boolean {
    if (!this.passesGate(bytes, onlyDeletes, true) || !this.mayLog(engine)) return false;
    this.gate.admitted(bytes, true);
    return true;
  }

  mayLog(engine: Engine): boolean {
    return this.proceeds(engine.writer.isReady() ? undefined : 'recovery', true);
  }

  /** For the result of any test. With `retryMs`, nothing else may say when to try again. */
  proceeds(reason: StallReason | undefined, isFirst: boolean, retryMs?: number): boolean {
    if (reason === undefined) return true;
    if (!isFirst) return false;
    if (this.pendingDrops > 0) throw new ShardhostError('CLOSED', 'it was dropped while this write waited');
    this.isParked = true;
    this.stall.begin(reason);
    if (retryMs !== undefined && !this.isRetryDue) {
      this.isRetryDue = true;
      this.context.clock.after(retryMs, () => {
        this.isRetryDue = false;
        this.client.unblocked();
      });
    }
    return false;
  }

  /** For a write that leaves the head of the queue, either way. */
  passed(): void {
    if (this.stall.reason === undefined) return;
    this.stall.end();
    this.client.stallEnded();
  }

  private passesGate(bytes: number, onlyDeletes: boolean, isFirst: boolean): boolean {
    const reason = this.gate.check(bytes, onlyDeletes, !this.context.isClosing);
    return reason === undefined || this.proceeds(reason, isFirst, this.gate.retryMs);
  }
}
