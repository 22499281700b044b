import { formatNumber, formatTable } from '../common/text-table.js';
import type { ComparedFigure, Comparison } from './comparison.js';
import type { StoreName } from './stores/catalog.js';

function targetNote({ name, unit, target, stores }: ComparedFigure): string[] {
  if (target === undefined || stores.shardhost === undefined) return [];
  const { median } = stores.shardhost;
  const verdict = median <= target ? 'within' : 'OVER';
  return [`${name} of ${formatNumber(median)} ${unit} is ${verdict} the target of ${target} ${unit}.`];
}

export function formatComparison({ workload, outcomes, figures }: Comparison): string {
  const stores = Object.keys(outcomes) as StoreName[];
  const hasRatios = figures.some(({ ratio }) => ratio !== null);
  const rows = figures.map((figure) => [
    `  ${figure.name} (${figure.unit})`,
    ...stores.map((store) => (figure.stores[store] ? formatNumber(figure.stores[store].median) : '-')),
    figure.ratio === null ? '' : `${figure.ratio.toFixed(2)}×`,
  ]);
  const mishaps = Object.entries(outcomes).flatMap(([store, statuses]) =>
    statuses.flatMap((status, run) =>
      status === 'finished' ? [] : [`${store} ${status} in run ${run + 1}.`],
    ),
  );
  const notes = [...figures.flatMap(targetNote), ...mishaps].map((note) => `  ${note}`);
  return [formatTable([[workload, ...stores, hasRatios ? 'ratio' : ''], ...rows]), ...notes].join('\n');
}
