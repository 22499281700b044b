import { formatBytes } from '../../config/format-units.js';
import { sum } from '../common/sum.js';
import { formatNumber, formatTable } from '../common/text-table.js';
import { CONTROLLER_NAMES, CONTROLLERS, type Controller } from './controllers.js';
import type { ClassResult, LoadResult, Speed } from './result.js';
import { formatLimit, formatMeasured } from './threshold-outcome.js';
import { counted, formatLatency, formatPercent, listed, printable, wrapped } from './wording.js';

/** A larger class is shown as a whole, with its slowest tenant. */
const MAX_ROWS_PER_CLASS = 16;

export const FORMAT_USE: Record<Controller['unit'], (amount: number) => string> = {
  bytes: (bytes) => formatBytes(bytes),
  bytesPerSecond: (bytes) => `${formatBytes(bytes)}/s`,
  threads: (threads) => counted(threads, 'thread', 'threads'),
  files: (files) => counted(files, 'file', 'files'),
};

function tenantRow(label: string, { operations, operationsPerSecond, p50Ms, p99Ms, maxMs }: Speed): string[] {
  return [
    printable(label),
    formatNumber(operations),
    formatNumber(operationsPerSecond),
    formatLatency(p50Ms),
    formatLatency(p99Ms),
    formatLatency(maxMs),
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

const SPEED_HEADINGS = ['Operations', 'Per second', 'p50', 'p99', 'Max'];

/** What the tables of speeds leave out. */
export function remarksOn({ classes }: LoadResult): string[] {
  return classes.flatMap(({ name, missed, errors, droppedKeys }) => [
    ...(missed > 0 ? [`${name} fell behind its rate, by ${counted(missed, 'operation')}.`] : []),
    ...(errors > 0 ? [`${name} had ${counted(errors, 'error')}.`] : []),
    ...(droppedKeys > 0
      ? [`${name} looked for ${counted(droppedKeys, 'key')} that FIFO compaction had deleted.`]
      : []),
  ]);
}

function formatTenants(result: LoadResult): string {
  const table = formatTable([['Tenant', ...SPEED_HEADINGS], ...result.classes.flatMap(classRows)]);
  return [table, ...remarksOn(result).map(printable)].join('\n');
}

function formatPhases({ phases }: LoadResult): string {
  const rows = phases.flatMap(({ name, classes }) =>
    classes.map((speed) => tenantRow(`${name}: ${speed.name}`, speed)),
  );
  return rows.length === 0 ? '' : formatTable([['Phase', ...SPEED_HEADINGS], ...rows]);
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

function formatActivity({ activity, cpu, peakRssBytes }: LoadResult): string {
  const { flushes, flushedBytes, compactions, compactedBytes, deletedBytes, cacheHits, cacheMisses } =
    activity;
  return [
    `${counted(flushes, 'flush', 'flushes')} wrote ${formatBytes(flushedBytes)}, `,
    `${counted(compactions, 'compaction', 'compactions')} wrote ${formatBytes(compactedBytes)}.\n`,
    `Deleted: ${formatBytes(deletedBytes)}. Cache hits: ${formatPercent(cacheHits, cacheHits + cacheMisses)}. `,
    `Peak process memory: ${formatBytes(peakRssBytes)}.\n`,
    `Busy: the tester's thread ${formatPercent(cpu.driver.mean)}, the busiest worker ${formatPercent(cpu.worker.mean)}, `,
    `the machine's ${counted(cpu.cores, 'core')} ${formatPercent(cpu.machine.mean)}.`,
  ].join('');
}

export function formatFindings({ limitedBy }: LoadResult, heading = 'What limited the run'): string {
  const items = limitedBy.flatMap(({ text, advice }) => [wrapped(text, '  - '), wrapped(advice, '    ')]);
  return items.length === 0 ? '' : [printable(heading), ...items].join('\n');
}

function formatThresholds({ thresholds }: LoadResult): string {
  const rows = thresholds.map((outcome) => [
    printable(outcome.name),
    formatLimit(outcome),
    formatMeasured(outcome),
    outcome.passed ? 'passed' : 'FAILED',
  ]);
  return rows.length === 0 ? '' : formatTable([['Threshold', 'Wanted', 'Measured', 'Result'], ...rows]);
}

/** One sentence on how the run ended. */
export function verdictOf({
  status,
  failure,
  classes,
  thresholds,
  durationMs,
  checkedReads,
}: LoadResult): string {
  const seconds = `${(durationMs / 1000).toFixed(1)} s`;
  if (failure !== null) {
    const place = failure.tenant === null ? '' : ` in ${failure.tenant}`;
    return `FAILED after ${seconds} with ${failure.code}${place}: ${failure.message}`;
  }
  const operations = counted(
    sum(classes, (result) => result.operations),
    'operation',
  );
  const totals = `${operations} in ${seconds}; ${counted(checkedReads, 'read')} checked, none wrong.`;
  if (status !== 'failed') return `${status === 'passed' ? 'Passed' : 'Interrupted'}: ${totals}`;
  const failed = thresholds.filter(({ passed }) => !passed).map(({ name }) => name);
  return `FAILED ${failed.length} of ${counted(thresholds.length, 'threshold')} (${listed(failed)}): ${totals}`;
}

export function formatSummary(result: LoadResult): string {
  const sections = [
    formatTenants,
    formatPhases,
    formatControllers,
    formatActivity,
    formatFindings,
    formatThresholds,
  ];
  return [...sections.map((format) => format(result)), printable(verdictOf(result))]
    .filter(Boolean)
    .join('\n\n');
}
