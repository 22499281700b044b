import type { ErrorCode } from '../../src/errors.js';
import type { HostStats, ShardStats } from '../api/stats.js';
import type { StallReason } from '../transport/protocol.js';
import { type ByReason, reasonsOf } from './shard-counters.js';

const SHARDS_PER_LIST = 10;

export interface ShardSummary
  extends Pick<ShardStats, 'memtableBytes' | 'cacheBytes' | 'diskBytes' | 'levels'> {
  readonly name: string;
  readonly stalledMs: ByReason;
  readonly totalStalledMs: number;
  readonly stall: StallReason | null;
  readonly error: ErrorCode | null;
}

export interface LevelSummary {
  /** Those that have a table in it. */
  readonly shards: number;
  readonly files: number;
  readonly bytes: number;
  /** In any one shard. */
  readonly mostFiles: number;
}

/** The shards at one moment, in a size that does not depend on their number. */
export interface ShardDigest {
  readonly count: number;
  readonly open: number;
  readonly waiting: number;
  readonly everStalled: number;
  readonly failing: number;
  readonly levels: readonly LevelSummary[];
  readonly largest: readonly ShardSummary[];
  readonly mostStalled: readonly ShardSummary[];
  readonly firstFailing: readonly ShardSummary[];
}

function summarize([name, shard]: [string, ShardStats]): ShardSummary {
  const { memtableBytes, cacheBytes, diskBytes, levels, stalledMs } = shard;
  return {
    name,
    memtableBytes,
    cacheBytes,
    diskBytes,
    levels,
    stalledMs,
    totalStalledMs: reasonsOf(stalledMs).reduce((sum, [, ms]) => sum + ms, 0),
    stall: shard.stall?.reason ?? null,
    error: shard.error?.code ?? null,
  };
}

export function sumLevels(shards: readonly Pick<ShardStats, 'levels'>[]): LevelSummary[] {
  const sums: Record<keyof LevelSummary, number>[] = [];
  for (const { levels } of shards) {
    for (const [index, { files, bytes }] of levels.entries()) {
      sums[index] ??= { shards: 0, files: 0, bytes: 0, mostFiles: 0 };
      const sum = sums[index];
      if (files > 0) sum.shards++;
      sum.files += files;
      sum.bytes += bytes;
      sum.mostFiles = Math.max(sum.mostFiles, files);
    }
  }
  return sums;
}

export function digestShards(stats: HostStats['shards']): ShardDigest {
  const shards = Object.entries(stats).map(summarize);
  const stalled = shards.filter(({ totalStalledMs }) => totalStalledMs > 0);
  const failing = shards.filter(({ error }) => error !== null);
  return {
    count: shards.length,
    open: Object.values(stats).filter(({ open }) => open).length,
    waiting: shards.filter(({ stall }) => stall !== null).length,
    everStalled: stalled.length,
    failing: failing.length,
    levels: sumLevels(shards),
    largest: shards.sort((a, b) => b.diskBytes - a.diskBytes).slice(0, SHARDS_PER_LIST),
    mostStalled: stalled.sort((a, b) => b.totalStalledMs - a.totalStalledMs).slice(0, SHARDS_PER_LIST),
    firstFailing: failing.slice(0, SHARDS_PER_LIST),
  };
}
