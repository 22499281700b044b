import type { HostStats, ShardStats } from '../api/stats.js';
import type { StallReason } from '../transport/protocol.js';

export type ByReason = Readonly<Partial<Record<StallReason, number>>>;

const COUNTERS = [
  'writtenBytes',
  'flushes',
  'flushedBytes',
  'compactions',
  'compactedBytes',
  'blockReads',
] as const;

export type CounterName = (typeof COUNTERS)[number];

export type Counts = Pick<ShardStats, CounterName | 'stalledMs'>;

export function reasonsOf(amounts: ByReason): [StallReason, number][] {
  return Object.entries(amounts) as [StallReason, number][];
}

/** A counter that fell has started again: its shard was made anew, or its worker was lost. */
export function growth(now: number, before: number | undefined = 0): number {
  return now >= before ? now - before : now;
}

/** Sums the shards' counters. Unlike a plain sum, it does not fall when a shard is dropped. */
export class ShardCounters {
  private before: ReadonlyMap<string, Counts> = new Map();
  private readonly sums = Object.fromEntries(COUNTERS.map((key) => [key, 0])) as Record<CounterName, number>;
  private readonly stalledMs: Partial<Record<StallReason, number>> = {};

  /** Gives the totals up to `stats`. */
  add(stats: HostStats): Counts {
    const { sums, stalledMs } = this;
    const shards = new Map(Object.entries(stats.shards));
    for (const [name, shard] of shards) {
      const before = this.before.get(name);
      for (const key of COUNTERS) sums[key] += growth(shard[key], before?.[key]);
      for (const [reason, ms] of reasonsOf(shard.stalledMs))
        stalledMs[reason] = (stalledMs[reason] ?? 0) + growth(ms, before?.stalledMs[reason]);
    }
    this.before = shards;
    return { ...sums, stalledMs: { ...stalledMs } };
  }
}
