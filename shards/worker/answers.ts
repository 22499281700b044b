import type { Engine } from '../../src/engine.js';
import { type ErrorData, systemCode, toErrorData, toShardhostError } from '../../src/errors.js';
import { RangeMiss } from '../../src/table/remote-table-file.js';
import { Flag, Op } from '../transport/protocol.js';
import { takeCheckpoint } from './checkpoints.js';
import type { WorkerContext } from './context.js';
import type { EngineEnvironment } from './engine-environment.js';
import type { EngineKeeper } from './engine-keeper.js';
import { type Request, RequestQueue } from './request.js';
import type { Screening } from './screening.js';
import { NOT_YET, type ShardReads } from './shard-reads.js';
import { ParkedReads } from './tier/parked-reads.js';

/** A turn ends at about so many reads, or bytes of their answers. */
const TURN_READS = 128;
const TURN_BYTES = 64 * 1024;

/** The second half of a shard's turn: answers the requests that were admitted, in order. */
export class Answers {
  /** They are answered once their group is committed. */
  readonly queue = new RequestQueue();
  /** The sequence before that group, and why its commit failed. */
  groupBase = 0;
  groupError: unknown = undefined;
  /** Calls that wait for a flush, a compaction or the remote. */
  readonly slowCalls = new Set<Promise<void>>();
  /** Those of them that are reads. */
  readonly remoteReads = new Set<Promise<void>>();
  /** See `noteError`. */
  error: ErrorData | undefined = undefined;
  private parkedReads: ParkedReads | undefined = undefined;

  constructor(
    private readonly context: WorkerContext,
    private readonly keeper: EngineKeeper,
    private readonly reads: ShardReads,
    private readonly screening: Screening,
  ) {}

  /** What is left in the queue after it needs another turn. */
  answer(engine: Engine): void {
    this.answerSome(engine);
    this.reads.forgetLocations(this.queue);
  }

  /** Resolves once no read waits for the remote. */
  async drainParkedReads(): Promise<void> {
    await this.parkedReads?.drain();
  }

  describe(error: unknown): ErrorData {
    return toErrorData(error, `shard ${JSON.stringify(this.keeper.spec.name)}`);
  }

  private answerSome(engine: Engine): void {
    const { replies } = this.context;
    let bytes = 0;
    for (let reads = 0; reads < TURN_READS && bytes < TURN_BYTES; ) {
      const request = this.queue.shift();
      if (request === undefined) return;
      request.isReleased = true;
      if (request.isWritten || request.error !== undefined) this.answerWrite(engine, request);
      else if (request.op > Op.drop) this.answerOther(engine, request);
      else if (request.op === Op.release) this.answerRelease(request);
      else if (request.op === Op.flush) this.answerWhen(request.call, engine.flush());
      else if (request.op === Op.compact) this.answerWhen(request.call, engine.compact());
      else {
        reads++;
        if (request.location === undefined)
          this.reads.locate(engine, request, this.queue, TURN_READS - reads, TURN_BYTES - bytes);
        const sequence = this.groupBase + (this.groupError === undefined ? request.entriesBefore : 0);
        try {
          const sent = this.reads.answer(engine, request, sequence);
          if (sent === NOT_YET) {
            request.isReleased = false;
            this.queue.unshift([request]);
            return;
          }
          bytes += sent;
          if (this.error?.code === 'IO_ERROR') this.error = undefined;
        } catch (error) {
          if (error instanceof RangeMiss) this.park(engine, request, sequence, error);
          else replies.error(request.call, this.noteError(error));
        }
      }
    }
  }

  private park(engine: Engine, request: Request, sequence: number, miss: RangeMiss): void {
    this.parkedReads ??= new ParkedReads(this.context, this.reads, (call, error) =>
      this.context.replies.error(
        call,
        systemCode(error) === 'CORRUPTION' ? this.noteError(error) : this.describe(error),
      ),
    );
    const answered = this.parkedReads.park(engine, request, sequence, miss).then(() => {
      this.slowCalls.delete(answered);
      this.remoteReads.delete(answered);
    });
    this.slowCalls.add(answered);
    this.remoteReads.add(answered);
  }

  private answerWrite(engine: Engine, { call, flags, error }: Request): void {
    const failure = error ?? this.groupError;
    if (failure !== undefined) this.context.replies.error(call, this.describe(failure));
    // With no log, only a flush can make a write durable.
    else if (flags & Flag.sync && this.keeper.spec.options.wal === 'none')
      this.answerWhen(call, engine.flush());
    else this.context.replies.done(call);
  }

  private answerOther(engine: Engine, request: Request): void {
    const { op, call } = request;
    const { replies } = this.context;
    if (op === Op.listFamilies) replies.json(call, engine.families.names);
    else if (op === Op.listPrepared) replies.json(call, this.screening.desk?.prepared ?? []);
    else if (op === Op.checkpoint)
      this.answerWhen(
        call,
        takeCheckpoint(engine, this.keeper.environment as EngineEnvironment, request.json()),
      );
    else replies.done(call);
  }

  answerRelease(request: Request): void {
    this.reads.release(request.argument);
    this.keeper.engine?.snapshotReleased();
    this.context.replies.done(request.call);
  }

  /** The queue goes on meanwhile. */
  private answerWhen(call: number, work: Promise<void>): void {
    const answered = this.reply(call, work).then(() => void this.slowCalls.delete(answered));
    this.slowCalls.add(answered);
  }

  /** Never rejects. */
  async reply(call: number, work: Promise<void>): Promise<void> {
    try {
      await work;
      this.context.replies.done(call);
    } catch (error) {
      this.context.replies.error(call, this.describe(error));
    }
    this.context.wake();
  }

  /** Keeps the error of a read or an open for `stats()`. Only an I/O error is forgotten again. */
  noteError(cause: unknown): ErrorData {
    const error = this.describe(cause);
    if (error.code === 'CLOSED' || error.code === 'INVALID_ARGUMENT') return error;
    if (error.code !== this.error?.code) this.keeper.log('error', toShardhostError(cause).message);
    this.error = error;
    return error;
  }
}
