import { formatNumber, formatTable } from '../common/text-table.js';
import type { ComparedFigure, Comparison } from './comparison.js';
import type { StoreName } from './stores/catalog.js';

const RATIO_COLUMNS = [
  { heading: 'ratio', field: 'ratio' },
  { heading: 'to lmdb', field: 'ratioToLmdb' },
] as const;

/** "put, CPU" is set in under "put", so that the rates stand out. */
function labelOf({ name, unit }: ComparedFigure): string {
  return unit === 'µs/op' ? `    ${name.slice(name.indexOf(', ') + 2)} (${unit})` : `  ${name} (${unit})`;
}

function formatRatio(ratio: number | null): string {
  return ratio === null ? '' : `${ratio.toFixed(2)}×`;
}

function targetNote({ name, unit, target, stores }: ComparedFigure): string[] {
  if (target === undefined || stores.shardhost === undefined) return [];
  const { median } = stores.shardhost;
  const verdict = median <= target ? 'within' : 'OVER';
  return [`${name} of ${formatNumber(median)} ${unit} is ${verdict} the target of ${target} ${unit}.`];
}

export function formatComparison({ workload, outcomes, figures }: Comparison): string {
  const stores = Object.keys(outcomes) as StoreName[];
  const ratios = RATIO_COLUMNS.filter(({ field }) => figures.some((figure) => figure[field] !== null));
  const rows = figures.map((figure) => [
    labelOf(figure),
    ...stores.map((store) => (figure.stores[store] ? formatNumber(figure.stores[store].median) : '-')),
    ...ratios.map(({ field }) => formatRatio(figure[field])),
  ]);
  const mishaps = Object.entries(outcomes).flatMap(([store, statuses]) =>
    statuses.flatMap((status, run) =>
      status === 'finished' ? [] : [`${store} ${status} in run ${run + 1}.`],
    ),
  );
  const notes = [...figures.flatMap(targetNote), ...mishaps].map((note) => `  ${note}`);
  const headings = [workload, ...stores, ...ratios.map(({ heading }) => heading)];
  return [formatTable([headings, ...rows]), ...notes].join('\n');
}
