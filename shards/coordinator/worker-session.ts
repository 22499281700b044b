import type { MessagePort } from 'node:worker_threads';
import type { PlannedWork } from '../../resource/compaction-pool/compaction-pool.js';
import { measure } from '../../resource/deletion-limiter.js';
import { Field, type Ledger, type Owner, Tally } from '../../resource/ledger.js';
import type { JobResult } from '../../src/compaction/job.js';
import type { JobKind } from '../../src/environment.js';
import { fromErrorData, ShardhostError } from '../../src/errors.js';
import type { Platform } from '../platform.js';
import type { JobAnswer } from '../pool/main.js';
import type { CoordinatorServices, WorkerDuties } from '../transport/protocol.js';
import { Rpc } from '../transport/rpc.js';
import type { Controllers } from './controllers.js';
import type { Decisions } from './decisions.js';

/** The coordinator's side of one worker. */
export class WorkerSession implements CoordinatorServices {
  readonly shards = new Set<Owner>();
  readonly worker: Rpc<WorkerDuties>;
  /** Resolves once all that the worker ever sent has been handled. */
  private readonly disconnected: Promise<void>;
  private readonly jobs = new Set<Promise<unknown>>();

  constructor(
    port: MessagePort,
    private readonly controllers: Controllers,
    private readonly ledger: Ledger,
    private readonly platform: Platform,
    private readonly decisions: Decisions,
  ) {
    this.worker = new Rpc(port, this);
    this.disconnected = new Promise((resolve) => port.once('close', resolve));
  }

  /** For a worker that has died. Resolves once no job reads its memtables. */
  async end(): Promise<void> {
    await this.disconnected;
    this.worker.fail(new ShardhostError('WORKER_LOST', 'its worker was lost'));
    for (const shard of this.shards) {
      this.cancelJob(shard, 'flush');
      this.cancelJob(shard, 'compaction');
    }
    await Promise.allSettled(this.jobs);
    for (const shard of this.shards) {
      this.controllers.forget(shard);
      this.ledger.setTally(shard, Tally.openFiles, 0);
      for (const field of [Field.isFlushRequested, Field.isNearStall, Field.wasHeldBack])
        this.ledger.set(shard, field, 0);
    }
  }

  serve(shard: Owner): void {
    this.shards.add(shard);
    this.controllers.shards.add(shard);
  }

  awaken(): void {
    this.controllers.awaken();
  }

  planFlushes(hasReleased: boolean): void {
    if (hasReleased) this.controllers.writeBuffer.released();
    this.controllers.planFlushes();
  }

  waitForRoom(shard: Owner, bytes: number, awaitsRelease: boolean): Promise<void> {
    this.controllers.planFlushes();
    return new Promise((wake) => this.controllers.writeBuffer.wait(shard, bytes, awaitsRelease, wake));
  }

  takeOverflowTurn(shard: Owner): Promise<void> {
    return new Promise((grant) => this.controllers.writeBuffer.askForOverflow(shard, grant));
  }

  endOverflowTurn(shard: Owner): void {
    this.controllers.writeBuffer.endOverflow(shard);
  }

  async runJob(shard: Owner, kind: JobKind): Promise<JobResult | undefined> {
    const job = this.controllers.pool.submit({ owner: shard, kind, plan: () => this.plan(shard, kind) });
    this.jobs.add(job);
    const answer = (await job.finally(() => this.jobs.delete(job))) as JobAnswer | undefined;
    if (answer !== undefined && 'error' in answer) throw fromErrorData(answer.error);
    return answer?.result;
  }

  cancelJob(shard: Owner, kind: JobKind): void {
    this.controllers.pool.cancel(shard, kind);
  }

  addTrash(path: string, shard: Owner, bytes: number): void {
    this.controllers.deletion.add(path, shard, bytes);
  }

  deviceIsFull(): void {
    this.controllers.deletion.hurry();
  }

  engineClosed(shard: Owner): void {
    this.controllers.writeBuffer.forget(shard);
  }

  isCommitted(shardName: string, batch: string): Promise<boolean> {
    return this.decisions.isCommitted(shardName, batch);
  }

  async regroup(shard: Owner, parent: Owner): Promise<void> {
    await this.untilUncached(shard);
    this.ledger.reparent(shard, parent);
  }

  async dropped(shard: Owner, trashPath: string | undefined): Promise<void> {
    await this.untilUncached(shard);
    const { ledger, controllers } = this;
    const heir = ledger.parentOf(shard);
    let bytes = ledger.tally(shard, Tally.liveBytes);
    this.shards.delete(shard);
    controllers.forget(shard);
    controllers.deletion.disown(shard);
    for (const counter of [Field.cacheHits, Field.cacheMisses, Field.compressedHits, Field.compressedMisses])
      ledger.charge(heir, counter, ledger.get(shard, counter));
    ledger.setTally(shard, Tally.liveBytes, 0);
    if (trashPath === undefined) return;
    try {
      bytes = measure(this.platform.fs, trashPath);
    } catch {
      // The ledger's figure will do.
    }
    ledger.count(heir, Tally.trashBytes, bytes);
    controllers.deletion.add(trashPath, heir, bytes);
  }

  /** Another worker may be half way through evicting a block of the closed engine, under its present row. */
  private async untilUncached(shard: Owner): Promise<void> {
    while (this.ledger.get(shard, Field.cacheBytes) + this.ledger.get(shard, Field.compressedBytes) > 0) {
      await new Promise<void>((resolve) => this.platform.clock.after(1, resolve));
    }
  }

  private async plan(shard: Owner, kind: JobKind): Promise<PlannedWork | undefined> {
    const job = await this.worker.call('plan', shard, kind);
    return job && { work: job, reserveBytes: job.runs.flat().reduce((sum, table) => sum + table.size, 0) };
  }
}
