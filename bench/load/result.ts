import type { HostStats } from '../../shards/index.js';
import { Latencies } from '../common/latencies.js';
import type { ControllerName } from './controllers.js';
import type { ResourceUse } from './resource-peaks.js';
import type { Tenant } from './tenant.js';
import type { TenantClass } from './workload.js';

export interface Failure {
  /** Null when the host failed outside any tenant's call. */
  readonly tenant: string | null;
  /** `WRONG_READ`, or the code of the host's error. */
  readonly code: string;
  readonly message: string;
}

export interface Performance {
  readonly name: string;
  readonly operations: number;
  readonly operationsPerSecond: number;
  /** Null when no operation finished. */
  readonly p50Ms: number | null;
  readonly p99Ms: number | null;
  readonly missed: number;
}

export interface ClassResult extends Performance {
  readonly tenants: readonly Performance[];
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
  readonly failure: Failure | null;
  readonly seed: number;
  readonly durationMs: number;
  readonly checkedReads: number;
  readonly classes: readonly ClassResult[];
  readonly resources: Readonly<Record<ControllerName, ResourceUse>>;
  readonly activity: Activity;
  readonly peakRssBytes: number;
}

export function sum<T>(items: readonly T[], amount: (item: T) => number): number {
  return items.reduce((total, item) => total + amount(item), 0);
}

function performanceOf(name: string, tenants: readonly Tenant[], durationMs: number): Performance {
  const latencies = new Latencies();
  for (const tenant of tenants) latencies.add(tenant.latencies);
  const operations = latencies.count;
  return {
    name,
    operations,
    operationsPerSecond: operations === 0 ? 0 : (operations * 1000) / durationMs,
    p50Ms: operations === 0 ? null : latencies.percentileMs(50),
    p99Ms: operations === 0 ? null : latencies.percentileMs(99),
    missed: sum(tenants, ({ missed }) => missed),
  };
}

export function classResult(
  tenantClass: TenantClass,
  tenants: readonly Tenant[],
  durationMs: number,
): ClassResult {
  const members = tenants.filter((tenant) => tenant.tenantClass === tenantClass);
  return {
    ...performanceOf(tenantClass.name, members, durationMs),
    tenants: members.map((tenant) => performanceOf(tenant.name, [tenant], durationMs)),
  };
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
