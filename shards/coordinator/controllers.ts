import { BandwidthLimiter } from '../../resource/bandwidth-limiter.js';
import { CacheShares } from '../../resource/block-cache/cache-shares.js';
import { COMPRESSED_TIER } from '../../resource/block-cache/cache-tier.js';
import { CompactionPool } from '../../resource/compaction-pool/compaction-pool.js';
import type { StartThread } from '../../resource/compaction-pool/pool-thread.js';
import { DeletionLimiter } from '../../resource/deletion-limiter.js';
import { Field, HOST, type Ledger, type Owner } from '../../resource/ledger.js';
import { WriteBufferManager } from '../../resource/write-buffer/write-buffer-manager.js';
import { WriteShares } from '../../resource/write-shares.js';
import type { Platform } from '../platform.js';

const TICK_MS = 50;

/** The controllers that need a view of all shards, and the one timer that keeps their policies current. */
export class Controllers {
  readonly groups = new Set<Owner>();
  /** The shards that a worker serves. The others hold nothing but disk. */
  readonly shards = new Set<Owner>();
  readonly writeBuffer: WriteBufferManager;
  readonly bandwidth: BandwidthLimiter;
  readonly pool: CompactionPool;
  readonly deletion: DeletionLimiter;
  private readonly cacheShares: CacheShares;
  private readonly compressedShares: CacheShares;
  private readonly writeShares: WriteShares;
  private isTicking = false;
  private isPlanScheduled = false;

  constructor(
    private readonly ledger: Ledger,
    private readonly platform: Platform,
    startThread: StartThread,
    requestFlush: (shard: Owner) => void,
    warn: (message: string) => void,
  ) {
    this.writeBuffer = new WriteBufferManager(ledger, this, requestFlush);
    this.bandwidth = new BandwidthLimiter(ledger, platform.clock);
    this.pool = new CompactionPool(ledger, platform.clock, this.bandwidth, startThread);
    this.deletion = new DeletionLimiter(platform.fs, ledger, platform.clock, warn);
    this.cacheShares = new CacheShares(ledger);
    this.compressedShares = new CacheShares(ledger, COMPRESSED_TIER);
    this.writeShares = new WriteShares(ledger, (pool) => this.bandwidth.lastFull(pool));
  }

  /** One plan serves all the messages that have come in together. */
  planFlushes(): void {
    if (this.isPlanScheduled) return;
    this.isPlanScheduled = true;
    setImmediate(() => {
      this.isPlanScheduled = false;
      this.writeBuffer.plan(this.platform.clock.now());
      if (this.writeBuffer.hasWaiters) this.awaken();
    });
  }

  /** Starts the timer. It stops by itself, so that an idle host uses no CPU. */
  awaken(): void {
    if (this.isTicking) return;
    this.isTicking = true;
    this.platform.clock.after(TICK_MS, () => this.tick());
  }

  /** The ledger has new limits or weights. */
  review(): void {
    this.bandwidth.review();
    this.pool.schedule();
    this.planFlushes();
    this.awaken();
  }

  forget(shard: Owner): void {
    this.shards.delete(shard);
    for (const controller of [
      this.writeBuffer,
      this.bandwidth,
      this.pool,
      this.cacheShares,
      this.compressedShares,
      this.writeShares,
    ]) {
      controller.forget(shard);
    }
  }

  private tick(): void {
    const nowMs = this.platform.clock.now();
    this.isTicking = false;
    this.ledger.set(HOST, Field.isCoordinatorAwake, 0);
    const isSharing = [
      this.cacheShares.update(this.shards, nowMs),
      this.writeShares.update(this.shards, nowMs),
    ];
    // These outlast the timer. While it stands still, nobody reads who could want them.
    if (this.ledger.get(HOST, Field.compressedLimit) > 0) this.compressedShares.update(this.shards, nowMs);
    this.planFlushes();
    if (isSharing.includes(true)) this.awaken();
  }
}
