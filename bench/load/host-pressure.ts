import type { HostStats, ResourceStats, ShardStats, StallReason } from '../../shards/index.js';

/** A cache has holes, and a limiter works in steps, so neither quite reaches its limit. */
const NEARLY_FULL = 0.75;

export type StalledMs = ShardStats['stalledMs'];

/** What happened to one shard in the timed part. */
export interface ShardPressure {
  readonly stalledMs: StalledMs;
  readonly cacheHits: number;
  readonly cacheMisses: number;
  readonly peakCacheBytes: number;
}

/** The host's budget, or a group's. The numbers are fractions of the timed part. */
export interface BudgetPressure {
  readonly cacheFull: number;
  readonly writeBufferFull: number;
  readonly ioAtLimit: number;
  /** Jobs waited while all the threads that it allows were taken. */
  readonly jobsQueued: number;
  readonly filesFull: number;
  readonly diskFull: number;
}

export const NO_PRESSURE: BudgetPressure = {
  cacheFull: 0,
  writeBufferFull: 0,
  ioAtLimit: 0,
  jobsQueued: 0,
  filesFull: 0,
  diskFull: 0,
};

function isNear(used: number, limit: number | null, fraction = NEARLY_FULL): boolean {
  return limit !== null && used >= fraction * limit;
}

function pressedIn(
  now: ResourceStats,
  before: ResourceStats,
  lengthMs: number,
): Record<keyof BudgetPressure, boolean> {
  const { blockCache, writeBufferManager, compactionIo, compactionPool, openFiles, disk } = now;
  return {
    cacheFull: isNear(blockCache.used, blockCache.capacity),
    // Writers are held well before the limit, to keep room for the quiet ones.
    writeBufferFull: isNear(writeBufferManager.used, writeBufferManager.limit, 0.5),
    ioAtLimit: isNear(
      ((compactionIo.bytes - before.compactionIo.bytes) * 1000) / lengthMs,
      compactionIo.rate,
    ),
    jobsQueued: compactionPool.queued > 0 && isNear(compactionPool.running, compactionPool.threads, 1),
    filesFull: isNear(openFiles.used, openFiles.limit, 0.5),
    diskFull: isNear(disk.used + disk.reserved, disk.limit),
  };
}

function stalledSince(now: StalledMs, before: StalledMs | undefined): StalledMs {
  const entries = Object.entries(now).map(
    ([reason, ms]) => [reason, ms - (before?.[reason as StallReason] ?? 0)] as const,
  );
  return Object.fromEntries(entries.filter(([, ms]) => ms > 0));
}

/** Follows the host through the timed part. What the preload did is left out. */
export class HostPressure {
  private readonly first: HostStats;
  private last: HostStats;
  private lastAtMs = 0;
  /** Milliseconds, by group. The host's are under null. */
  private readonly pressedMs = new Map<string | null, Record<keyof BudgetPressure, number>>();
  private readonly peakCacheBytes = new Map<string, number>();

  /** `first` is taken as the timed part begins. */
  constructor(first: HostStats) {
    this.first = first;
    this.last = first;
  }

  add(atMs: number, stats: HostStats): void {
    const lengthMs = atMs - this.lastAtMs;
    if (lengthMs <= 0) return;
    this.addBudget(null, stats.resources, this.last.resources, lengthMs);
    for (const [name, { resources }] of Object.entries(stats.groups ?? {}))
      this.addBudget(name, resources, this.last.groups[name]?.resources ?? resources, lengthMs);
    for (const [name, { cacheBytes }] of Object.entries(stats.shards))
      this.peakCacheBytes.set(name, Math.max(cacheBytes, this.peakCacheBytes.get(name) ?? 0));
    this.last = stats;
    this.lastAtMs = atMs;
  }

  ofShard(name: string): ShardPressure {
    const [now, before]: (ShardStats | undefined)[] = [this.last.shards[name], this.first.shards[name]];
    return {
      stalledMs: stalledSince(now?.stalledMs ?? {}, before?.stalledMs),
      cacheHits: (now?.cacheHits ?? 0) - (before?.cacheHits ?? 0),
      cacheMisses: (now?.cacheMisses ?? 0) - (before?.cacheMisses ?? 0),
      peakCacheBytes: this.peakCacheBytes.get(name) ?? 0,
    };
  }

  /** By group, and the host's under null. */
  ofBudgets(): Map<string | null, BudgetPressure> {
    const budgets = new Map<string | null, BudgetPressure>();
    for (const [name, pressedMs] of this.pressedMs) {
      const shares = Object.entries(pressedMs).map(([key, ms]) => [key, ms / this.lastAtMs]);
      budgets.set(name, Object.fromEntries(shares));
    }
    return budgets;
  }

  /** The same statistics, without the stalls of the preload. */
  withoutPreload(stats: HostStats): HostStats {
    const shards = Object.entries(stats.shards).map(([name, shard]) => [
      name,
      { ...shard, stalledMs: stalledSince(shard.stalledMs, this.first.shards[name]?.stalledMs) },
    ]);
    return { ...stats, shards: Object.fromEntries(shards) };
  }

  private addBudget(group: string | null, now: ResourceStats, before: ResourceStats, lengthMs: number): void {
    const pressedMs = this.pressedMs.get(group) ?? { ...NO_PRESSURE };
    for (const [key, isPressed] of Object.entries(pressedIn(now, before, lengthMs))) {
      if (isPressed) pressedMs[key as keyof BudgetPressure] += lengthMs;
    }
    this.pressedMs.set(group, pressedMs);
  }
}
