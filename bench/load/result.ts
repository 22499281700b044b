import type { HostStats } from '../../shards/index.js';
import { sum } from '../common/sum.js';
import type { ControllerName } from './controllers.js';
import type { CpuUse } from './cpu-meter.js';
import type { Finding } from './diagnosis/evidence.js';
import type { StalledMs } from './host-pressure.js';
import type { ResourceUse } from './resource-peaks.js';
import type { ThresholdOutcome } from './threshold-outcome.js';

export interface Failure {
  /** Null when the host failed outside any tenant's call. */
  readonly tenant: string | null;
  /** `WRONG_READ`, or the code of the host's error. */
  readonly code: string;
  readonly message: string;
}

export interface Speed {
  readonly name: string;
  readonly operations: number;
  readonly operationsPerSecond: number;
  /** Null when no operation finished. */
  readonly p50Ms: number | null;
  readonly p95Ms: number | null;
  readonly p99Ms: number | null;
  readonly maxMs: number | null;
}

export interface Performance extends Speed {
  readonly missed: number;
  readonly errors: number;
  /** How often a read did not find a key that FIFO compaction may have deleted. */
  readonly droppedKeys: number;
  /** A class's are the sums of its tenants'. */
  readonly stalledMs: StalledMs;
}

export interface ClassResult extends Performance {
  readonly tenants: readonly Performance[];
}

export interface PhaseResult {
  readonly name: string;
  readonly startMs: number;
  readonly durationMs: number;
  /** Those that ran in it. */
  readonly classes: readonly Speed[];
}

export interface Activity {
  readonly flushes: number;
  readonly flushedBytes: number;
  readonly compactions: number;
  readonly compactedBytes: number;
  readonly deletedBytes: number;
  readonly cacheHits: number;
  readonly cacheMisses: number;
}

/** What `--json` prints. Users' scripts read it, so add fields but never rename one. */
export interface LoadResult {
  readonly status: 'passed' | 'failed' | 'interrupted';
  /** Null also when only thresholds failed. */
  readonly failure: Failure | null;
  readonly seed: number;
  readonly durationMs: number;
  readonly checkedReads: number;
  readonly classes: readonly ClassResult[];
  /** Those of the workload's phases that began. */
  readonly phases: readonly PhaseResult[];
  readonly thresholds: readonly ThresholdOutcome[];
  readonly limitedBy: readonly Finding[];
  readonly resources: Readonly<Record<ControllerName, ResourceUse>>;
  readonly activity: Activity;
  readonly cpu: CpuUse;
  readonly peakRssBytes: number;
}

/** Of several runs together. */
export function overallStatus(results: readonly LoadResult[]): LoadResult['status'] {
  const has = (status: LoadResult['status']): boolean => results.some((result) => result.status === status);
  return has('failed') ? 'failed' : has('interrupted') ? 'interrupted' : 'passed';
}

export function activityOf(stats: HostStats): Activity {
  const shards = Object.values(stats.shards);
  return {
    flushes: sum(shards, (shard) => shard.flushes),
    flushedBytes: sum(shards, (shard) => shard.flushedBytes),
    compactions: sum(shards, (shard) => shard.compactions),
    compactedBytes: sum(shards, (shard) => shard.compactedBytes),
    deletedBytes: stats.resources.deletion.deletedBytes,
    cacheHits: stats.resources.blockCache.hits,
    cacheMisses: stats.resources.blockCache.misses,
  };
}
