import { formatBytes } from '../../config/format-units.js';
import { type RunReport, renderReport, type Totals } from '../../shards/monitor/report.js';
import { sum } from '../common/sum.js';
import { formatNumber } from '../common/text-table.js';
import type { LoadResult, Performance } from './result.js';
import type { Recording } from './run.js';
import { verdictOf } from './summary.js';
import { formatLimit, formatMeasured } from './threshold-outcome.js';
import { counted, formatDuration, formatPercent } from './wording.js';
import type { Workload } from './workload.js';

export interface RecordedRun {
  /** Of its config. */
  readonly name: string;
  readonly result: LoadResult;
  readonly recording: Recording;
}

function totalsOf({ name, operations, operationsPerSecond, p50Ms, p99Ms, missed }: Performance): Totals {
  return { name, operations, operationsPerSecond, p50Ms, p99Ms, missed };
}

function runReport({ name, result, recording }: RecordedRun): RunReport {
  const { status, phases, classes, limitedBy, thresholds, cpu } = result;
  return {
    name,
    status,
    verdict: verdictOf(result),
    facts: [
      { label: 'Duration', value: formatDuration(result.durationMs) },
      { label: 'Operations', value: formatNumber(sum(classes, ({ operations }) => operations)) },
      { label: 'Errors', value: formatNumber(sum(classes, ({ errors }) => errors)) },
      { label: 'Peak process memory', value: formatBytes(result.peakRssBytes) },
      { label: 'CPU', value: `${formatPercent(cpu.machine.mean)} of ${counted(cpu.cores, 'core')}` },
    ],
    phases: phases.map((phase) => ({ name: phase.name, startMs: phase.startMs })),
    findings: limitedBy.map(({ text, advice }) => ({ text, advice })),
    thresholds: thresholds.map((outcome) => ({
      name: outcome.name,
      limit: formatLimit(outcome),
      measured: formatMeasured(outcome),
      passed: outcome.passed,
    })),
    classes: classes.map((tenantClass, index) => ({
      ...totalsOf(tenantClass),
      tenants: tenantClass.tenants.map(totalsOf),
      series: recording.series[index],
    })),
    timeline: recording.timeline,
  };
}

/** One self-contained HTML page. */
export function reportPage(workloadName: string, workload: Workload, runs: readonly RecordedRun[]): string {
  return renderReport({
    title: `Load test: ${workloadName}`,
    facts: [
      { label: 'Tenants', value: formatNumber(sum(workload.tenants, ({ count }) => count)) },
      { label: 'Seed', value: String(workload.seed) },
      { label: 'Node', value: process.version },
    ],
    runs: runs.map(runReport),
  });
}
