import type { ClassReport, RunReport, Speed } from '../report-data.js';
import { formatAmount } from './amounts.js';
import { badge, type Column, card, colorAt, grid, section, table, userName } from './blocks.js';
import type { Content, Html } from './html.js';
import type { TimeAxis } from './plot-spec.js';
import { speedPlot } from './speed-plots.js';
import { shownClasses } from './tenant-section.js';

/** Two runs of one config differ by about this much, so a smaller change gets no colour. */
const NOISE = 0.1;

const MEASURES: Readonly<Record<keyof Speed, string>> = {
  operationsPerSecond: 'Per second',
  p50Ms: 'p50',
  p99Ms: 'p99',
};

interface Row {
  readonly name: string;
  readonly key: keyof Speed;
}

function classOf({ classes }: RunReport, name: string): ClassReport | undefined {
  return classes.find((tenantClass) => tenantClass.name === name);
}

function measured(run: RunReport, { name, key }: Row): number | null {
  return classOf(run, name)?.[key] ?? null;
}

function change(first: RunReport, run: RunReport, row: Row): Content {
  const [before, after] = [measured(first, row), measured(run, row)];
  if (!before || after === null) return '–';
  const growth = after / before - 1;
  const isBetter = row.key === 'operationsPerSecond' ? growth > 0 : growth < 0;
  const text =
    growth >= 1
      ? `${formatAmount(after / before)} ×`
      : `${growth < 0 ? '−' : '+'}${Math.round(100 * Math.abs(growth))}%`;
  return Math.abs(growth) < NOISE ? text : badge(isBetter ? 'good' : 'bad', text);
}

export function comparisonSection(runs: readonly RunReport[], axis: TimeAxis): Html {
  const [first] = runs;
  const names = shownClasses(first.classes).map(({ name }) => name);
  const rows = names.flatMap((name) =>
    (Object.keys(MEASURES) as (keyof Speed)[]).map((key) => ({ name, key })),
  );
  const columns = runs.flatMap((run): Column<Row>[] => [
    {
      title: run.name,
      cell: (row) => formatAmount(measured(run, row), row.key === 'operationsPerSecond' ? 'count' : 'ms'),
    },
    ...(run === first ? [] : [{ title: 'Change', cell: (row: Row) => change(first, run, row) }]),
  ]);
  const totals = table(rows, [
    {
      title: 'Class',
      kind: 'text',
      cell: ({ name, key }) => (key === 'operationsPerSecond' ? userName(name) : ''),
    },
    { title: 'Measure', kind: 'text', cell: ({ key }) => MEASURES[key] },
    ...columns,
  ]);
  const plots = names.map((name) => {
    const lines = runs.map((run, index) => ({
      label: run.name,
      color: colorAt(index),
      points: classOf(run, name)?.series ?? [],
    }));
    return grid(
      'wide',
      speedPlot(`${name}: throughput`, 'operationsPerSecond', lines, axis),
      speedPlot(`${name}: latency, p99`, 'p99Ms', lines, axis),
    );
  });
  return section(
    'Comparison',
    grid('wide', card('Classes', `changes are from ${first.name}`, totals)),
    plots,
  );
}
