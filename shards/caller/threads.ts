import { MessageChannel, type ResourceLimits, Worker } from 'node:worker_threads';
import { type CacheMemory, createCacheMemory } from '../../resource/block-cache/cache-memory.js';
import { SharedCache } from '../../resource/block-cache/shared-cache.js';
import { HOST, Ledger, Tally } from '../../resource/ledger.js';
import { messageOf, ShardhostError } from '../../src/errors.js';
import type { Coordinator } from '../coordinator/coordinator.js';
import { threadFlags } from '../platform.js';
import { SyncLanes } from '../sync-lanes.js';
import { type ChannelEnd, createChannelEnds } from '../transport/channel.js';
import type {
  CallerApi,
  CoordinatorSetup,
  RemoteSetup,
  ThreadSetup,
  WorkerApi,
  WorkerSetup,
} from '../transport/protocol.js';
import { Rpc } from '../transport/rpc.js';
import { DirectReads } from './direct-reads.js';
import { KeepAlive } from './keep-alive.js';
import { WorkerLink } from './worker-link.js';

/** Tenants' bytes are off the heap. The old generation holds what describes shards and tables. */
const WORKER_HEAP: ResourceLimits = { maxYoungGenerationSizeMb: 3, maxOldGenerationSizeMb: 1024 };
const COORDINATOR_HEAP: ResourceLimits = { maxYoungGenerationSizeMb: 2, maxOldGenerationSizeMb: 512 };
const REMOTE_HEAP: ResourceLimits = { maxYoungGenerationSizeMb: 2, maxOldGenerationSizeMb: 256 };

/** A place for one worker. A worker that dies leaves it to a new one, which starts on demand. */
interface Seat {
  link: WorkerLink;
  /** For the worker that has yet to start. */
  farEnd: ChannelEnd | undefined;
  worker: { readonly thread: Worker; readonly rpc: Rpc<WorkerApi> } | undefined;
  /** The coordinator has taken back what the last worker held. */
  vacated: Promise<unknown>;
}

/** Starts the host's threads, and replaces a worker that dies. */
export class Threads {
  readonly coordinator: Rpc<Coordinator>;
  readonly keepAlive: KeepAlive;
  /** Set if the coordinator has died, which ends the host. */
  failure: ShardhostError | undefined = undefined;
  /** For workers that start later. */
  ratedGroups = 0;
  isClosing = false;

  private readonly coordinatorThread: Worker;
  readonly lanes = new SyncLanes();
  readonly direct: DirectReads = new DirectReads(() => {
    for (const { worker } of this.seats) worker?.rpc.notify('shareMemtables', this.direct.windows.memory);
  });
  private readonly seats: Seat[];
  private compressed: CacheMemory | undefined = undefined;
  private remote: { readonly thread: Worker; fail(error: Error): void } | undefined = undefined;
  private isTerminating = false;

  constructor(
    private readonly setup: ThreadSetup,
    private readonly cache: CacheMemory,
    workers: number,
    private readonly caller: CallerApi,
  ) {
    const coordinatorSetup: CoordinatorSetup = { ...setup, cache };
    this.coordinatorThread = this.spawn(
      '../coordinator/main.js',
      coordinatorSetup,
      [],
      COORDINATOR_HEAP,
      (cause) => this.coordinatorLost(cause),
    );
    this.coordinator = new Rpc(this.coordinatorThread, caller);
    this.keepAlive = new KeepAlive(this.coordinatorThread);
    this.seats = Array.from({ length: workers }, (_, index) => this.newSeat(index, Promise.resolve()));
    for (const index of this.seats.keys()) this.startWorker(index);
  }

  /** What runs the compressed tier, once that has had a capacity. It is made here, where dead workers' locks are orphaned. */
  compressedMemory(capacity: number): CacheMemory | undefined {
    if (capacity > 0) this.compressed ??= createCacheMemory(capacity);
    return this.compressed;
  }

  /** For a shard's first call. */
  emptiestSeat(): number {
    const counts = this.seats.map(({ link }) => link.shards);
    return counts.indexOf(Math.min(...counts));
  }

  linkOf(seat: number): WorkerLink {
    return this.seats[seat].link;
  }

  /** Resolves once the coordinator has taken back what dead workers held. */
  vacated(): Promise<unknown> {
    return Promise.all(this.seats.map((seat) => seat.vacated));
  }

  /** Asks every running worker. One that dies meanwhile gives no result. */
  async askWorkers<T>(ask: (worker: Rpc<WorkerApi>) => Promise<T>): Promise<T[]> {
    const asked = this.seats.flatMap(({ worker }) => (worker === undefined ? [] : ask(worker.rpc)));
    return (await Promise.allSettled(asked)).flatMap((outcome) => {
      if (outcome.status === 'fulfilled') return [outcome.value];
      if (outcome.reason?.code === 'WORKER_LOST') return [];
      throw outcome.reason;
    });
  }

  /** Rejects if a worker cannot even start. */
  async started(): Promise<void> {
    await Promise.all(this.seats.map(({ worker }) => worker?.rpc.call('ready')));
  }

  /** Starts the thread that talks to the store. `local` has what it may call. If it dies, the next call starts another. */
  startRemote<Api>(url: string, local: object, onLost: () => void): Rpc<Api> {
    if (this.isTerminating) throw this.failure ?? new ShardhostError('CLOSED', 'the host is closed');
    const { port1, port2 } = new MessageChannel();
    const openFiles = new Int32Array(new SharedArrayBuffer(4));
    const setup: RemoteSetup = {
      ...this.setup,
      url,
      coordinator: port1,
      syncLanes: this.lanes.memory,
      openFiles,
    };
    const thread = this.spawn(
      '../remote/main.js',
      setup,
      [port1] as never[],
      REMOTE_HEAP,
      (cause, threadId) => {
        this.caller.log('error', `the remote thread was lost: ${cause}`);
        this.lanes.releaseAll(threadId);
        new Ledger(this.setup.ledger).count(HOST, Tally.openFiles, -openFiles[0]);
        onLost();
        rpc.fail(new ShardhostError('WORKER_LOST', `the remote thread was lost: ${cause}. Repeat the call`));
      },
    );
    const rpc = new Rpc<Api>(thread, local);
    thread.unref();
    this.remote = { thread, fail: (error) => rpc.fail(error) };
    this.coordinator.callWith([port2], 'connectRemote', port2).catch(() => undefined);
    return rpc;
  }

  async terminate(): Promise<void> {
    this.isTerminating = true;
    const error = this.failure ?? new ShardhostError('CLOSED', 'the host is closed');
    this.coordinator.fail(error);
    this.remote?.fail(error);
    for (const { link, worker, farEnd } of this.seats) {
      worker?.rpc.fail(error);
      farEnd?.port.close();
      if (!link.isEnded) link.end(() => error);
    }
    // Workers first: they would take the coordinator's going for a fault.
    await Promise.all(this.seats.map(({ worker }) => worker?.thread.terminate()));
    await this.remote?.thread.terminate();
    await this.coordinatorThread.terminate();
    this.direct.close();
  }

  private spawn(
    script: string,
    workerData: unknown,
    transferList: never[],
    resourceLimits: ResourceLimits,
    onLost: (cause: string, threadId: number) => void,
  ): Worker {
    const thread = new Worker(new URL(script, import.meta.url), {
      workerData,
      transferList,
      resourceLimits,
      execArgv: threadFlags(),
    });
    const { threadId } = thread;
    let cause: string | undefined;
    thread.on('error', (error) => {
      cause = messageOf(error);
    });
    thread.on('exit', (code) => {
      if (!this.isTerminating) onLost(cause ?? `it exited with code ${code}`, threadId);
    });
    return thread;
  }

  private newSeat(index: number, vacated: Promise<unknown>): Seat {
    const [nearEnd, farEnd] = createChannelEnds();
    const link = new WorkerLink(nearEnd, this.keepAlive, () => {
      if (seat.worker === undefined)
        void vacated.then(() => this.seats[index] === seat && this.startWorker(index));
    });
    const seat: Seat = { link, farEnd, worker: undefined, vacated };
    return seat;
  }

  private startWorker(index: number): void {
    const seat = this.seats[index];
    const channel = seat.farEnd;
    if (channel === undefined || this.isTerminating) return;
    const { port1, port2 } = new MessageChannel();
    const setup: WorkerSetup = {
      ...this.setup,
      cache: this.cache,
      workers: this.seats.length,
      channel,
      coordinator: port1,
      syncLanes: this.lanes.memory,
    };
    const thread = this.spawn(
      '../worker/main.js',
      setup,
      [channel.port, port1] as never[],
      WORKER_HEAP,
      (cause, threadId) => this.workerLost(index, cause, threadId),
    );
    const rpc = new Rpc<WorkerApi>(thread, this.caller);
    thread.unref();
    seat.farEnd = undefined;
    seat.worker = { thread, rpc };
    // It fails only if the coordinator has died, which is reported by itself.
    this.coordinator.callWith([port2], 'connect', index, port2).catch(() => undefined);
    rpc.notify('retune', this.ratedGroups);
    if (this.direct.isWanted) rpc.notify('shareMemtables', this.direct.windows.memory);
    if (this.isClosing) rpc.notify('beginClose');
  }

  private workerLost(index: number, cause: string, threadId: number): void {
    const { link, worker } = this.seats[index];
    this.caller.log('error', `a worker was lost, and its shards will reopen: ${cause}`);
    for (const memory of [this.cache, this.compressed]) {
      if (memory) new SharedCache(memory, new Ledger(this.setup.ledger), threadId).orphanLocks(threadId);
    }
    this.lanes.releaseAll(threadId);
    const reclaimed = this.coordinator.call('reclaim', index, threadId).catch(() => undefined);
    this.seats[index] = this.newSeat(index, reclaimed);
    worker?.rpc.fail(new ShardhostError('WORKER_LOST', `a worker was lost: ${cause}`));
    link.end((shard) => {
      const advice = 'A write may or may not have been applied. The shard reopens on the next call';
      return new ShardhostError(
        'WORKER_LOST',
        `shard ${JSON.stringify(shard)}: its worker was lost: ${cause}. ${advice}`,
      );
    });
  }

  private coordinatorLost(cause: string): void {
    this.failure = new ShardhostError(
      'WORKER_LOST',
      `the host's coordinator was lost: ${cause}. Close the host and open it again`,
    );
    this.caller.log('error', this.failure.message);
    void this.terminate();
  }
}
