import type { ClassReport, Totals } from '../report-data.js';
import { formatAmount } from './amounts.js';
import { type Column, card, colorAt, grid, remark, section, swatch, table, userName } from './blocks.js';
import type { Content, Html } from './html.js';
import type { TimeAxis } from './plot-spec.js';
import { speedPlot } from './speed-plots.js';
import { spreadCard } from './tenant-spread.js';

const MAX_CLASSES = 10;
const MAX_TENANTS = 10;

type Row = Totals & { readonly color: string };

/** The busiest, in the workload's order. */
export function shownClasses(classes: readonly ClassReport[]): ClassReport[] {
  const busiest = new Set(classes.toSorted((a, b) => b.operations - a.operations).slice(0, MAX_CLASSES));
  return classes.filter((tenantClass) => busiest.has(tenantClass));
}

function totalsTable<Shown extends Row>(title: string, rows: readonly Shown[], amount: Column<Shown>): Html {
  const missed: Column<Row> = { title: 'Missed', cell: (row) => formatAmount(row.missed) };
  return table(rows, [
    { title, kind: 'text', cell: ({ name, color }) => [swatch(color), userName(name)] },
    amount,
    { title: 'Per second', cell: ({ operationsPerSecond }) => formatAmount(operationsPerSecond) },
    { title: 'p50', cell: ({ p50Ms }) => formatAmount(p50Ms, 'ms') },
    { title: 'p99', cell: ({ p99Ms }) => formatAmount(p99Ms, 'ms') },
    ...(rows.some((row) => row.missed > 0) ? [missed] : []),
  ]);
}

export function tenantSection(classes: readonly ClassReport[], axis: TimeAxis): Content {
  if (classes.length === 0) return '';
  const shown = shownClasses(classes).map((tenantClass, index) => ({
    ...tenantClass,
    color: colorAt(index),
  }));
  const lines = shown.map(({ name, color, series }) => ({ label: name, color, points: series }));
  const colors = new Map(shown.map(({ name, color }) => [name, color]));
  const tenants = classes.flatMap(({ name, tenants }) =>
    tenants.map((tenant) => ({ ...tenant, color: colors.get(name) ?? 'muted' })),
  );
  const slowest = tenants.sort((a, b) => (b.p99Ms ?? 0) - (a.p99Ms ?? 0)).slice(0, MAX_TENANTS);
  const byClass = card(
    'Classes',
    'over the whole run',
    totalsTable('Class', shown, { title: 'Tenants', cell: (row) => formatAmount(row.tenants.length) }),
  );
  const byTenant = card(
    'Slowest tenants',
    `${slowest.length} of ${formatAmount(tenants.length)}, by p99`,
    totalsTable('Tenant', slowest, { title: 'Operations', cell: (row) => formatAmount(row.operations) }),
  );
  return section(
    'Tenants',
    shown.length < classes.length
      ? remark(`The ${shown.length} busiest of ${formatAmount(classes.length)} classes.`)
      : '',
    grid(
      'small',
      speedPlot('Throughput', 'operationsPerSecond', lines, axis),
      speedPlot('Latency, p50', 'p50Ms', lines, axis),
      speedPlot('Latency, p99', 'p99Ms', lines, axis),
    ),
    tenants.length === classes.length && shown.length === classes.length
      ? grid('wide', byClass)
      : grid('wide', grid('column', byClass, spreadCard(shown)), byTenant),
  );
}
