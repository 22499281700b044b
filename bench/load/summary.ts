import { formatBytes } from '../../config/format-units.js';
import { formatNumber, formatTable } from '../common/text-table.js';
import { CONTROLLER_NAMES, CONTROLLERS, type Controller } from './controllers.js';
import { type ClassResult, type LoadResult, type Performance, sum } from './result.js';

/** A larger class is shown as a whole, with its slowest tenant. */
const MAX_ROWS_PER_CLASS = 16;

const FORMAT_USE: Record<Controller['unit'], (amount: number) => string> = {
  bytes: (bytes) => formatBytes(bytes),
  bytesPerSecond: (bytes) => `${formatBytes(bytes)}/s`,
  threads: (threads) => counted(threads, 'thread', 'threads'),
  files: (files) => counted(files, 'file', 'files'),
};

function counted(count: number, one: string, many: string): string {
  return `${formatNumber(count)} ${count === 1 ? one : many}`;
}

function formatLatency(latencyMs: number | null): string {
  return latencyMs === null ? '-' : `${latencyMs.toFixed(2)} ms`;
}

function formatPercent(part: number, whole: number): string {
  return whole > 0 ? `${Math.round((100 * part) / whole)}%` : '-';
}

function tenantRow(label: string, { operations, operationsPerSecond, p50Ms, p99Ms }: Performance): string[] {
  return [
    label,
    formatNumber(operations),
    formatNumber(operationsPerSecond),
    formatLatency(p50Ms),
    formatLatency(p99Ms),
  ];
}

function classRows(result: ClassResult): string[][] {
  const { name, tenants } = result;
  if (tenants.length <= MAX_ROWS_PER_CLASS) return tenants.map((tenant) => tenantRow(tenant.name, tenant));
  const slowest = tenants.reduce((a, b) => ((b.p99Ms ?? 0) > (a.p99Ms ?? 0) ? b : a));
  return [
    tenantRow(`${name} (${formatNumber(tenants.length)} tenants)`, result),
    tenantRow(`  slowest: ${slowest.name}`, slowest),
  ];
}

function formatTenants({ classes }: LoadResult): string {
  const table = formatTable([
    ['Tenant', 'Operations', 'Per second', 'p50', 'p99'],
    ...classes.flatMap(classRows),
  ]);
  const lagging = classes
    .filter(({ missed }) => missed > 0)
    .map(
      ({ name, missed }) => `${name} fell behind its rate, by ${counted(missed, 'operation', 'operations')}.`,
    );
  return [table, ...lagging].join('\n');
}

function formatControllers({ resources }: LoadResult): string {
  const rows = CONTROLLER_NAMES.map((name) => {
    const { unit, peak, limit } = resources[name];
    const format = FORMAT_USE[unit];
    const limitCells = limit === null ? ['none', '-'] : [format(limit), formatPercent(peak, limit)];
    return [CONTROLLERS[name].label, format(peak), ...limitCells];
  });
  return formatTable([['Controller', 'Peak', 'Limit', 'Used'], ...rows]);
}

function formatActivity({ activity, peakRssBytes }: LoadResult): string {
  const { flushes, flushedBytes, compactions, compactedBytes, deletedBytes, cacheHits, cacheMisses } =
    activity;
  return [
    `${counted(flushes, 'flush', 'flushes')} wrote ${formatBytes(flushedBytes)}, `,
    `${counted(compactions, 'compaction', 'compactions')} wrote ${formatBytes(compactedBytes)}.\n`,
    `Deleted: ${formatBytes(deletedBytes)}. Cache hits: ${formatPercent(cacheHits, cacheHits + cacheMisses)}. `,
    `Peak process memory: ${formatBytes(peakRssBytes)}.`,
  ].join('');
}

function formatVerdict({ status, failure, classes, durationMs, checkedReads }: LoadResult): string {
  const seconds = `${(durationMs / 1000).toFixed(1)} s`;
  if (failure !== null) {
    const place = failure.tenant === null ? '' : ` in ${failure.tenant}`;
    return `FAILED after ${seconds} with ${failure.code}${place}: ${failure.message}`;
  }
  const operations = counted(
    sum(classes, (result) => result.operations),
    'operation',
    'operations',
  );
  const reads = counted(checkedReads, 'read', 'reads');
  return `${status === 'passed' ? 'Passed' : 'Interrupted'}: ${operations} in ${seconds}; ${reads} checked, none wrong.`;
}

export function formatSummary(result: LoadResult): string {
  return [formatTenants, formatControllers, formatActivity, formatVerdict]
    .map((format) => format(result))
    .join('\n\n');
}
