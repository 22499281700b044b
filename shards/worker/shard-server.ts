import type { MessagePort } from 'node:worker_threads';
import type { Segment } from '../../resource/arena/segments.js';
import { CompressedCache, type CompressedParts } from '../../resource/block-cache/compressed-cache.js';
import { SharedCache } from '../../resource/block-cache/shared-cache.js';
import { Field, HOST, Ledger, type Owner } from '../../resource/ledger.js';
import { ByteWriter } from '../../src/bytes/byte-writer.js';
import type { MergeJob } from '../../src/compaction/job.js';
import type { JobKind } from '../../src/environment.js';
import type { ErrorData } from '../../src/errors.js';
import { ThreadTools } from '../../src/thread-tools.js';
import type { Platform } from '../platform.js';
import { SyncLanes } from '../sync-lanes.js';
import { Channel } from '../transport/channel.js';
import { MemtableWindows } from '../transport/memtable-windows.js';
import {
  Op,
  type ShardReport,
  type ShardSpec,
  type WorkerApi,
  type WorkerDuties,
  type WorkerSetup,
} from '../transport/protocol.js';
import { Rpc } from '../transport/rpc.js';
import { BackgroundSync } from './background-sync.js';
import type { WorkerContext } from './context.js';
import { Descriptors } from './descriptors.js';
import { EngineSlots } from './engine-slots.js';
import { HostedShard, type ShardHome } from './hosted-shard.js';
import { OverflowSegments } from './overflow-memory.js';
import { Replies } from './replies.js';
import { Request, RingTenancy } from './request.js';
import { WriteTranslator } from './scoped-calls.js';
import { SyncLine } from './sync-line.js';
import { SyncWaves } from './sync-waves.js';
import { TransactionLoad } from './transactions/room.js';
import { TurnQueue } from './turn-queue.js';

/** The event loop, which brings finished syncs and jobs, runs at least this often. */
const SLICE_MS = 0.5;

/** A worker's loop: takes requests off the ring, and gives its shards turns by weight. */
export class ShardServer implements WorkerApi, WorkerDuties, ShardHome {
  private readonly shards = new Map<number, HostedShard>();
  private readonly turns = new TurnQueue<HostedShard>();
  private readonly channel: Channel;
  private readonly tenancy: RingTenancy;
  private readonly context: WorkerContext;
  private isAwake = false;
  private hasArena = false;
  private segments: readonly Segment[] = [];
  private received = 0;
  /** The count of replies when the caller's thread was last woken. */
  private announced = 0;

  constructor(setup: WorkerSetup, platform: Platform, caller: MessagePort, thread: number) {
    const ledger = new Ledger(setup.ledger);
    const lanes = new SyncLanes(setup.syncLanes).count;
    const descriptors = new Descriptors(ledger, setup.workers, lanes);
    this.channel = new Channel(setup.channel, 'worker', () => {
      if (!this.isAwake) this.pump();
    });
    this.tenancy = new RingTenancy(this.channel.inbox);
    this.context = {
      ...platform,
      root: setup.root,
      remoteUrl: setup.remoteUrl,
      remoteLine: undefined,
      ledger,
      cache: new SharedCache(setup.cache, ledger, thread),
      compressed: new CompressedCache(ledger, thread),
      tools: new ThreadTools(),
      overflow: new OverflowSegments(platform.clock),
      descriptors,
      slots: new EngineSlots((pool) => descriptors.engineLimit(pool), platform.clock),
      backgroundSync: new BackgroundSync(platform.clock),
      syncLine: new SyncLine(lanes, platform.clock),
      syncWaves: new SyncWaves(platform.clock),
      coordinator: new Rpc(setup.coordinator, this),
      caller: new Rpc(caller, this),
      replies: new Replies(this.channel.outbox),
      transactionLoad: new TransactionLoad(),
      translator: new WriteTranslator(),
      page: new ByteWriter(),
      windows: undefined,
      isClosing: false,
      wake: () => this.wake(),
    };
  }

  enqueue(shard: HostedShard): void {
    this.turns.add(shard);
    this.wake();
  }

  remove(owner: Owner): void {
    this.shards.delete(owner);
  }

  trim(rows: readonly Owner[]): void {
    for (const row of rows) this.context.cache.trim(row);
    for (const row of rows) this.context.compressed.trim(row);
  }

  releaseMemory(owner: Owner): void {
    this.shards.get(owner)?.keeper.releaseMemory();
  }

  plan(owner: Owner, kind: JobKind): MergeJob | undefined {
    return this.shards.get(owner)?.keeper.environment?.plan(kind);
  }

  ready(): void {}

  report(): { pinnedBytes: number; shards: [Owner, ShardReport][] } {
    // Calls made before `stats()` should show in it, at least as a stall.
    if (this.hasArena) this.serve();
    this.wake();
    const shards = [...this.shards.values()].map((shard): [Owner, ShardReport] => [
      shard.owner,
      shard.report(),
    ]);
    return { pinnedBytes: this.context.cache.pinnedBytes, shards };
  }

  attachSegments(segments: readonly Segment[]): void {
    this.context.cache.blocks.attach(segments);
    this.segments = segments;
    this.hasArena = true;
    if (this.context.windows !== undefined) this.context.caller.notify('attachArena', segments);
    this.wake();
  }

  shareMemtables(windows: SharedArrayBuffer): void {
    this.context.windows = new MemtableWindows(windows);
    this.context.caller.notify('attachArena', this.segments);
  }

  attachCompressed(parts: CompressedParts): void {
    this.context.compressed.attach(parts);
  }

  retune(ratedGroups: number): void {
    const { descriptors, slots } = this.context;
    descriptors.ratedGroups = ratedGroups;
    descriptors.trim();

    slots.review();
    for (const shard of this.shards.values()) shard.unblocked();
  }

  beginClose(): void {
    this.context.isClosing = true;
    for (const shard of this.shards.values()) shard.beginClose();
  }

  async close(): Promise<ErrorData[]> {
    const errors: ErrorData[] = [];
    await Promise.all(
      [...this.shards.values()].map((shard) =>
        shard.close().catch((error) => errors.push(shard.answers.describe(error))),
      ),
    );
    return errors;
  }

  private wake(): void {
    if (this.isAwake || !this.hasArena) return;
    this.isAwake = true;
    setImmediate(this.pump);
  }

  private readonly pump = (): void => {
    this.isAwake = true;
    if (this.serve() || !this.channel.sleep()) setImmediate(this.pump);
    else this.isAwake = false;
  };

  /** Serves for one slice of time. Returns whether there may be more to do. */
  private serve(): boolean {
    const { channel, turns } = this;
    let nowMs = performance.now();
    const endMs = nowMs + SLICE_MS;
    while (nowMs < endMs) {
      // Taking requests in is no shard's time.
      if (this.receive()) nowMs = performance.now();
      const shard = channel.outbox.isBacklogged ? undefined : turns.take();
      if (shard?.isRunnable) shard.takeTurn();
      if (turns.isEmpty || this.isWakeUpDue()) this.announce();
      else channel.outbox.publish();
      const isIdle = shard === undefined && (turns.isEmpty || channel.outbox.isBacklogged);
      if (isIdle && !channel.spin()) return false;
      const startMs = nowMs;
      nowMs = performance.now();
      if (shard === undefined) continue;
      shard.virtualMs += (nowMs - startMs) / shard.weight;
      shard.servedMs = nowMs;
      if (shard.isRunnable) turns.add(shard);
    }
    this.announce();
    return true;
  }

  /**
   * Waking the caller's thread costs as much as serving several calls. Once half of the calls in hand
   * are answered, it has time to send more before the other half runs out.
   */
  private isWakeUpDue(): boolean {
    const answered = this.context.replies.count;
    return answered - this.announced >= this.received - answered || this.channel.outbox.isBacklogged;
  }

  private announce(): void {
    this.announced = this.context.replies.count;
    this.channel.outbox.flush();
    this.tenancy.release();
  }

  private receive(): boolean {
    const { inbox } = this.channel;
    const { ledger, coordinator } = this.context;
    if (!inbox.hasRecords) return false;
    if (ledger.get(HOST, Field.isCoordinatorAwake) === 0) {
      ledger.set(HOST, Field.isCoordinatorAwake, 1);
      coordinator.notify('awaken');
    }
    for (; inbox.next(); this.received++) {
      if (inbox.op === Op.configure) this.configure();
      else {
        const request = new Request(inbox);
        const shard = this.shards.get(inbox.shard) as HostedShard;
        this.tenancy.add(request);
        shard.receive(request);
      }
    }
    return true;
  }

  private configure(): void {
    const { body, call, shard: owner } = this.channel.inbox;
    const spec: ShardSpec = JSON.parse(
      body.region.bytes.toString('utf8', body.start, body.start + body.length),
    );
    const known = this.shards.get(owner);
    if (known !== undefined) {
      void known.answers.reply(call, known.configure(spec));
      return;
    }
    this.shards.set(owner, new HostedShard(owner as Owner, spec, this.context, this));
    this.context.coordinator.notify('serve', owner as Owner);
    this.context.replies.done(call);
  }
}
