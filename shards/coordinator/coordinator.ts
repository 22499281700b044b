import type { MessagePort } from 'node:worker_threads';
import { growSegments, type Segment } from '../../resource/arena/segments.js';
import type { CacheMemory } from '../../resource/block-cache/cache-memory.js';
import {
  CompressedCache,
  type CompressedParts,
  growCompressed,
} from '../../resource/block-cache/compressed-cache.js';
import { type CachePolicy, SharedCache } from '../../resource/block-cache/shared-cache.js';
import type { PoolUse } from '../../resource/compaction-pool/compaction-pool.js';
import { piscinaThreads } from '../../resource/compaction-pool/pool-thread.js';
import { Field, HOST, Ledger, type Owner, Tally } from '../../resource/ledger.js';
import { messageOf } from '../../src/errors.js';
import type { FileLock } from '../../src/io/file-system.js';
import { CountedFileSystem } from '../counted-file-system.js';
import { type Platform, threadFlags } from '../platform.js';
import { removeStanding } from '../standings.js';
import type { CallerApi, CoordinatorSetup, ThreadSetup } from '../transport/protocol.js';
import { Rpc } from '../transport/rpc.js';
import { Controllers } from './controllers.js';
import { Decisions } from './decisions.js';
import { RemoteSession } from './remote-session.js';
import { type OpenRoot, openRoot, surveyShard } from './root.js';
import { WorkerSession } from './worker-session.js';

/** A group's or the host's memory, read in one step so that the parts add up. */
export interface MemoryUse {
  readonly cacheBytes: number;
  readonly memtableBytes: number;
  readonly activeBytes: number;
}

export interface CoordinatorReport {
  readonly memory: ReadonlyMap<Owner, MemoryUse>;
  readonly jobs: ReadonlyMap<Owner, PoolUse>;
  readonly peakThreads: number;
}

const SHRINK_POLL_MS = 10;

/**
 * The thread that holds the root's lock, runs the controllers and deletes trash. Its public methods
 * are what the caller's thread may ask of it.
 */
export class Coordinator {
  private readonly ledger: Ledger;
  private readonly cache: SharedCache;
  private readonly compressed: CompressedCache;
  private readonly controllers: Controllers;
  private readonly decisions: Decisions;
  private readonly sessions = new Map<number, WorkerSession>();
  /** The caller's thread never sees them, so they are freed when the host's threads end. */
  private segments: readonly Segment[] = [];
  private compressedParts: CompressedParts | undefined = undefined;
  private lock: FileLock | undefined = undefined;

  constructor(
    private readonly setup: CoordinatorSetup,
    private readonly platform: Platform,
    port: MessagePort,
    thread: number,
  ) {
    const caller = new Rpc<CallerApi>(port, this);
    this.ledger = new Ledger(setup.ledger);
    const count = (change: number): void => this.ledger.count(HOST, Tally.openFiles, change);
    this.decisions = new Decisions(
      new CountedFileSystem(platform.fs, { makeRoom(): void {}, count }),
      setup.root,
    );
    this.cache = new SharedCache(setup.cache, this.ledger, thread);
    this.compressed = new CompressedCache(this.ledger, thread);
    const workerData: ThreadSetup = { root: setup.root, ledger: setup.ledger, injection: setup.injection };
    const script = {
      filename: new URL('../pool/main.js', import.meta.url).href,
      workerData,
      execArgv: threadFlags(),
    };
    this.controllers = new Controllers(
      this.ledger,
      platform,
      piscinaThreads(script, (error) =>
        caller.notify('log', 'error', `a pool thread failed: ${messageOf(error)}`),
      ),
      (shard) =>
        [...this.sessions.values()]
          .find(({ shards }) => shards.has(shard))
          ?.worker.notify('releaseMemory', shard),
      (message) => caller.notify('log', 'warn', message),
    );
  }

  async open(): Promise<Pick<OpenRoot, 'catalog' | 'standings' | 'hasObsoleteTables'>> {
    const { lock, catalog, standings, trash, hasObsoleteTables } = await openRoot(
      this.platform.fs,
      this.setup.root,
    );
    this.lock = lock;
    this.ledger.count(HOST, Tally.openFiles, 1);
    for (const { path, bytes } of trash) {
      this.ledger.count(HOST, Tally.trashBytes, bytes);
      this.controllers.deletion.add(path, HOST, bytes);
    }
    return { catalog, standings, hasObsoleteTables };
  }

  /** Enters the files of shards that are not open in the ledger. */
  survey(shards: readonly (readonly [Owner, string])[]): void {
    for (const [shard, path] of shards) {
      const { diskBytes, remoteBytes, levels } = surveyShard(this.platform.fs, path);
      this.ledger.setTally(shard, Tally.liveBytes, diskBytes);
      this.ledger.setLevels(shard, levels);
      this.ledger.set(shard, Field.remoteBytes, remoteBytes);
    }
  }

  connect(worker: number, port: MessagePort): void {
    const session = new WorkerSession(port, this.controllers, this.ledger, this.platform, this.decisions);
    this.sessions.set(worker, session);
    if (this.compressedParts !== undefined) session.worker.notify('attachCompressed', this.compressedParts);
    session.worker.notify('attachSegments', this.segments);
  }

  connectRemote(port: MessagePort): void {
    new RemoteSession(port, this.controllers, this.ledger);
  }

  /** For a shard that has been dropped. */
  removeStanding(name: string): Promise<void> {
    return removeStanding(this.platform.fs, this.setup.root, name);
  }

  /** See `Decisions.commit`. */
  commitBatch(batch: string, shardNames: readonly string[]): Promise<boolean> {
    return this.decisions.commit(batch, shardNames);
  }

  /** Takes back all that a dead worker held. The caller has orphaned its locks. */
  async reclaim(worker: number, thread: number): Promise<void> {
    const session = this.sessions.get(worker);
    await session?.end();
    this.sessions.delete(worker);
    const { groups, shards } = this.controllers;
    const rows = [HOST, ...groups, ...shards, ...(session?.shards ?? [])];
    this.cache.repair(thread, rows);
    this.compressed.repair(thread, rows);
    this.controllers.writeBuffer.released();
    this.controllers.review();
  }

  /** The ledger has new limits. `compressed` is there from when that tier is first switched on. */
  async retune(
    groups: readonly Owner[],
    policy: CachePolicy,
    arenaBytes: number,
    compressed: CacheMemory | undefined,
  ): Promise<void> {
    for (const group of groups) this.controllers.groups.add(group);
    this.cache.setPolicy(policy);
    const segments = growSegments(this.segments, arenaBytes);
    if (segments.length > this.segments.length) {
      this.segments = segments;
      this.cache.blocks.attach(segments);
      // A worker that dies meanwhile needs them no more.
      await Promise.allSettled(
        [...this.sessions.values()].map(({ worker }) => worker.call('attachSegments', segments)),
      );
      this.cache.arena.whileLocked(() => this.cache.arena.useAllSegments());
    }
    if (compressed !== undefined) await this.retuneCompressed(compressed, policy);
    this.controllers.review();
  }

  /** Resolves once memory is within limits that were lowered. Memtables get there by flushing. */
  async shrink(): Promise<void> {
    const { ledger, controllers } = this;
    const isOver = (pool: Owner): boolean =>
      ledger.get(pool, Field.memtableBytes) > ledger.get(pool, Field.writeBufferLimit);
    while ([...controllers.groups, HOST].some(isOver)) {
      controllers.planFlushes();
      await new Promise<void>((resolve) => this.platform.clock.after(SHRINK_POLL_MS, resolve));
    }
    // This thread must never wait for a lock that only its own repair could free, so workers evict.
    const rows = [...controllers.shards, ...controllers.groups, HOST];
    await Promise.allSettled([...this.sessions.values()].map(({ worker }) => worker.call('trim', rows)));
  }

  report(): CoordinatorReport {
    const { ledger, controllers } = this;
    const useOf = (row: Owner): [Owner, MemoryUse] => [
      row,
      {
        cacheBytes: ledger.get(row, Field.cacheBytes),
        memtableBytes: ledger.get(row, Field.memtableBytes),
        activeBytes: ledger.get(row, Field.activeBytes),
      },
    ];
    const memory = this.cache.arena.whileLocked(() => new Map([HOST, ...controllers.groups].map(useOf)));
    return { memory, jobs: controllers.pool.use(), peakThreads: controllers.pool.peak };
  }

  /** The calls that were accepted must end soon, so no job waits for bandwidth any more. */
  beginClose(): void {
    this.controllers.bandwidth.isLifted = true;
    this.controllers.review();
  }

  /** The workers have closed. */
  async close(): Promise<void> {
    this.controllers.deletion.stop();
    await this.controllers.pool.close();
    this.lock?.release();
  }

  private async retuneCompressed(memory: CacheMemory, policy: CachePolicy): Promise<void> {
    const capacity = this.ledger.get(HOST, Field.compressedLimit);
    const parts = growCompressed(this.compressedParts ?? { memory, segments: [] }, capacity);
    this.compressedParts = parts;
    this.compressed.attach(parts);
    await Promise.allSettled(
      [...this.sessions.values()].map(({ worker }) => worker.call('attachCompressed', parts)),
    );
    this.compressed.configure(capacity, policy);
  }
}
