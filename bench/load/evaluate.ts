import type { HostStats, StallReason } from '../../shards/index.js';
import { Latencies } from '../common/latencies.js';
import { highest, sum } from '../common/sum.js';
import type { ClassMeter } from './class-meter.js';
import type { CpuUse } from './cpu-meter.js';
import { diagnose } from './diagnosis/diagnose.js';
import type { ClassEvidence } from './diagnosis/evidence.js';
import type { HostPressure } from './host-pressure.js';
import {
  activityOf,
  type Failure,
  type LoadResult,
  type Performance,
  type PhaseResult,
  type Speed,
} from './result.js';
import type { Tenant } from './tenant.js';
import type { TenantClass } from './tenant-class.js';
import type { Threshold } from './threshold.js';
import { judge, type ThresholdOutcome } from './threshold-outcome.js';
import type { Workload } from './workload.js';

export interface RunningClass {
  readonly tenantClass: TenantClass;
  readonly tenants: readonly Tenant[];
  readonly meter: ClassMeter;
}

export interface PhaseTime {
  readonly startMs: number;
  readonly durationMs: number;
  /** The names of the tenants that ran in it. */
  readonly running: ReadonlySet<string>;
}

/** All that a run has gathered when it ends. */
export interface Measurements {
  readonly workload: Workload;
  readonly classes: readonly RunningClass[];
  /** Of the phases that began. */
  readonly phaseTimes: readonly PhaseTime[];
  readonly durationMs: number;
  readonly failure: Failure | null;
  readonly wasInterrupted: boolean;
  readonly pressure: HostPressure;
  readonly cpu: CpuUse;
  readonly resources: LoadResult['resources'];
  readonly lastStats: HostStats;
  readonly peakRssBytes: number;
}

function merged(parts: readonly (Latencies | undefined)[]): Latencies {
  if (parts.length === 1 && parts[0] !== undefined) return parts[0];
  const all = new Latencies();
  for (const part of parts) if (part !== undefined) all.add(part);
  return all;
}

function percentileOf(latencies: Latencies, percentile: number): number | null {
  return latencies.count === 0 ? null : latencies.percentileMs(percentile);
}

function speedOf(name: string, latencies: Latencies, durationMs: number): Speed {
  return {
    name,
    operations: latencies.count,
    operationsPerSecond: latencies.count === 0 ? 0 : (latencies.count * 1000) / durationMs,
    p50Ms: percentileOf(latencies, 50),
    p95Ms: percentileOf(latencies, 95),
    p99Ms: percentileOf(latencies, 99),
    maxMs: percentileOf(latencies, 100),
  };
}

function performanceOf(name: string, tenants: readonly Tenant[], pressure: HostPressure): Performance {
  const stalledMs: Partial<Record<StallReason, number>> = {};
  for (const tenant of tenants) {
    for (const [reason, ms] of Object.entries(pressure.ofShard(tenant.name).stalledMs) as [
      StallReason,
      number,
    ][])
      stalledMs[reason] = (stalledMs[reason] ?? 0) + ms;
  }
  return {
    ...speedOf(
      name,
      merged(tenants.map(({ latencies }) => latencies)),
      highest(tenants, ({ activeMs }) => activeMs),
    ),
    missed: sum(tenants, ({ missed }) => missed),
    errors: sum(tenants, ({ errors }) => errors),
    droppedKeys: sum(tenants, ({ client }) => client.droppedKeys),
    stalledMs,
  };
}

function phaseResults({ workload, phaseTimes, classes }: Measurements): PhaseResult[] {
  return workload.phases.slice(0, phaseTimes.length).map(({ name }, index) => {
    const { startMs, durationMs, running } = phaseTimes[index];
    const speeds = classes
      .filter(({ tenants }) => tenants.some((tenant) => running.has(tenant.name)))
      .map(({ tenantClass, meter }) => speedOf(tenantClass.name, merged([meter.phases[index]]), durationMs));
    return { name, startMs, durationMs, classes: speeds };
  });
}

function classesOf({ className }: Threshold, { classes }: Measurements): readonly RunningClass[] {
  return className === null ? classes : classes.filter(({ tenantClass }) => tenantClass.name === className);
}

function measureSpeed(
  { metric, percentile }: Threshold,
  latencies: Latencies,
  durationMs: number,
): number | null {
  if (metric === 'percentile') return percentileOf(latencies, percentile);
  return durationMs > 0 ? (latencies.count * 1000) / durationMs : null;
}

function percent(part: number, whole: number): number | null {
  return whole > 0 ? (100 * part) / whole : null;
}

function measureRun(threshold: Threshold, run: Measurements): number | null {
  const tenants = classesOf(threshold, run).flatMap((running) => running.tenants);
  const shards = tenants.map(({ name }) => run.pressure.ofShard(name));
  const errors = sum(tenants, (tenant) => tenant.errors);
  switch (threshold.metric) {
    case 'percentile':
    case 'throughput': {
      const activeMs =
        threshold.className === null ? run.durationMs : highest(tenants, (tenant) => tenant.activeMs);
      return measureSpeed(threshold, merged(tenants.map(({ latencies }) => latencies)), activeMs);
    }
    case 'errors':
      return errors;
    case 'errorRate':
      return percent(errors, errors + sum(tenants, ({ latencies }) => latencies.count));
    case 'missed':
      return sum(tenants, ({ missed }) => missed);
    case 'stalled':
      return highest(shards, ({ stalledMs }) => sum(Object.values(stalledMs), (ms) => ms));
    case 'cacheHitRate':
      return percent(
        sum(shards, ({ cacheHits }) => cacheHits),
        sum(shards, (shard) => shard.cacheHits + shard.cacheMisses),
      );
    case 'peakMemory':
      return run.peakRssBytes;
    case 'peakDisk':
      return run.resources.disk.peak;
  }
}

function thresholdOutcomes(run: Measurements): ThresholdOutcome[] {
  const ofPhases = run.workload.phases.flatMap(({ name, thresholds }, index) =>
    thresholds.map((threshold) => {
      const latencies = merged(classesOf(threshold, run).map(({ meter }) => meter.phases[index]));
      return judge(
        threshold,
        measureSpeed(threshold, latencies, run.phaseTimes[index]?.durationMs ?? 0),
        name,
      );
    }),
  );
  return [
    ...run.workload.thresholds.map((threshold) => judge(threshold, measureRun(threshold, run))),
    ...ofPhases,
  ];
}

function evidenceOf({ tenantClass, tenants }: RunningClass, pressure: HostPressure): ClassEvidence {
  return {
    name: tenantClass.name,
    rate: tenantClass.rate,
    medianLatencyMs: merged(tenants.map(({ latencies }) => latencies)).percentileMs(50),
    callsInFlight: tenantClass.rate === undefined ? (tenantClass.concurrency ?? 1) * tenants.length : 0,
    tenants: tenants.map(({ name, options, latencies, missed, refusals, activeMs, overrunMs }) => ({
      ...pressure.ofShard(name),
      ...{ name, options, missed, refusals, activeMs, overrunMs },
      operations: latencies.count,
    })),
  };
}

export function evaluate(run: Measurements): LoadResult {
  const { classes, failure, pressure, cpu } = run;
  const thresholds = thresholdOutcomes(run);
  // Thresholds are meant for a whole run, so they do not fail one that was cut short.
  const verdict = run.wasInterrupted
    ? 'interrupted'
    : thresholds.every(({ passed }) => passed)
      ? 'passed'
      : 'failed';
  const findings = diagnose({
    classes: classes.map((running) => evidenceOf(running, pressure)),
    budgets: pressure.ofBudgets(),
    cpu,
  });
  return {
    status: failure === null ? verdict : 'failed',
    failure,
    seed: run.workload.seed,
    durationMs: run.durationMs,
    checkedReads: sum(classes, ({ tenants }) => sum(tenants, ({ client }) => client.checkedReads)),
    classes: classes.map(({ tenantClass, tenants }) => ({
      ...performanceOf(tenantClass.name, tenants, pressure),
      tenants: tenants.map((tenant) => performanceOf(tenant.name, [tenant], pressure)),
    })),
    phases: phaseResults(run),
    thresholds,
    // A failure ended the run, so only a refusal that caused it can be said to have limited it.
    limitedBy: failure === null ? findings : findings.filter(({ cause }) => cause === failure.code),
    resources: run.resources,
    activity: activityOf(run.lastStats),
    cpu,
    peakRssBytes: run.peakRssBytes,
  };
}
