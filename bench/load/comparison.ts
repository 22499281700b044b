import { formatBytes } from '../../config/format-units.js';
import { sum } from '../common/sum.js';
import { formatNumber, formatTable } from '../common/text-table.js';
import { CONTROLLER_NAMES, CONTROLLERS } from './controllers.js';
import type { LoadResult, Speed } from './result.js';
import { FORMAT_USE, formatFindings, remarksOn, verdictOf } from './summary.js';
import { formatLimit, formatMeasured, type ThresholdOutcome } from './threshold-outcome.js';
import { formatDuration, formatLatency, formatPercent, printable } from './wording.js';

export interface NamedResult {
  /** Of its config. */
  readonly name: string;
  readonly result: LoadResult;
}

type Pair = readonly [LoadResult, LoadResult];
type Amount = number | null | undefined;

function formatChange(first: Amount, second: Amount): string {
  if (!first || second === null || second === undefined) return '-';
  if (second >= 2 * first) return `×${formatNumber(second / first)}`;
  const percent = Math.round((100 * (second - first)) / first);
  return `${percent > 0 ? '+' : ''}${percent}%`;
}

function row(
  pair: Pair,
  label: string,
  read: (result: LoadResult) => Amount,
  format: (amount: number) => string,
): string[] {
  const [first, second] = pair.map(read);
  const cell = (amount: Amount): string => (amount === null || amount === undefined ? '-' : format(amount));
  return [label, cell(first), cell(second), formatChange(first, second)];
}

function speedRows(pair: Pair, label: string, find: (result: LoadResult) => Speed | undefined): string[][] {
  return [
    row(pair, `${label}: per second`, (result) => find(result)?.operationsPerSecond, formatNumber),
    row(pair, `${label}: p50`, (result) => find(result)?.p50Ms, formatLatency),
    row(pair, `${label}: p99`, (result) => find(result)?.p99Ms, formatLatency),
  ];
}

function classRows(pair: Pair): string[][] {
  return pair[0].classes.flatMap(({ name }, index) => {
    const heldMs = ({ classes }: LoadResult): number =>
      sum(Object.values(classes[index].stalledMs), (ms) => ms) / classes[index].tenants.length;
    const held = pair.some(heldMs) ? [row(pair, `${name}: held, on average`, heldMs, formatDuration)] : [];
    return [...speedRows(pair, name, ({ classes }) => classes[index]), ...held];
  });
}

function phaseRows(pair: Pair): string[][] {
  const { phases } = pair[pair[0].phases.length >= pair[1].phases.length ? 0 : 1];
  return phases.flatMap((phase, index) =>
    phase.classes.flatMap(({ name }, at) =>
      speedRows(pair, `${name} in ${phase.name}`, (result) => result.phases[index]?.classes[at]),
    ),
  );
}

function hostRows(pair: Pair): string[][] {
  const hitRatio = ({ activity: { cacheHits, cacheMisses } }: LoadResult): Amount =>
    cacheHits + cacheMisses > 0 ? cacheHits / (cacheHits + cacheMisses) : null;
  return [
    ...CONTROLLER_NAMES.map((name) => {
      const { label, unit } = CONTROLLERS[name];
      return row(pair, `${label}, peak`, ({ resources }) => resources[name].peak, FORMAT_USE[unit]);
    }),
    row(pair, 'Cache hits', hitRatio, formatPercent),
    row(
      pair,
      'Flushed and compacted',
      ({ activity }) => activity.flushedBytes + activity.compactedBytes,
      formatBytes,
    ),
    row(pair, 'Peak process memory', ({ peakRssBytes }) => peakRssBytes, formatBytes),
  ];
}

function thresholdRows([first, second]: Pair): string[][] {
  const cell = (outcome: ThresholdOutcome): string =>
    `${formatMeasured(outcome)} ${outcome.passed ? 'passed' : 'FAILED'}`;
  return first.thresholds.map((outcome, index) => [
    `${outcome.name} ${formatLimit(outcome)}`,
    cell(outcome),
    cell(second.thresholds[index]),
    '',
  ]);
}

/** Two runs of one workload, side by side. */
export function formatComparison(first: NamedResult, second: NamedResult): string {
  const runs = [first, second];
  const pair: Pair = [first.result, second.result];
  const groups = [classRows, phaseRows, hostRows, thresholdRows].map((rowsOf) => rowsOf(pair));
  const rows = groups.flatMap((group, index) =>
    index > 0 && group.length > 0 ? [['', '', '', ''], ...group] : group,
  );
  const table = [['', first.name, second.name, 'Change'], ...rows].map((cells) => cells.map(printable));
  const lines = (textsOf: (result: LoadResult) => string[]): string =>
    runs
      .flatMap(({ name, result }) => textsOf(result).map((text) => printable(`${name}: ${text}`)))
      .join('\n');
  return [
    formatTable(table),
    lines(remarksOn),
    ...runs.map(({ name, result }) => formatFindings(result, `What limited the run with ${name}`)),
    lines((result) => [verdictOf(result)]),
  ]
    .filter(Boolean)
    .join('\n\n');
}
