import type { ClassReport } from '../report-data.js';
import { formatAmount } from './amounts.js';
import { card, colorAt, swatch, table, userName } from './blocks.js';
import { type Content, type Html, html } from './html.js';

const BINS = 32;

interface Spread {
  readonly name: string;
  readonly color: string;
  /** Each tenant's p99, ascending. */
  readonly sortedMs: readonly number[];
}

function quantile({ sortedMs }: Spread, fraction: number): string {
  return formatAmount(sortedMs[Math.max(0, Math.ceil(fraction * sortedMs.length) - 1)], 'ms');
}

function histogram({ sortedMs, color }: Spread, leastMs: number, mostMs: number): Html {
  const counts = new Array<number>(BINS).fill(0);
  const span = Math.log(mostMs / leastMs) || 1;
  for (const ms of sortedMs) counts[Math.min(BINS - 1, Math.floor((BINS * Math.log(ms / leastMs)) / span))]++;
  const most = Math.max(...counts);
  const bins = counts.map((count, bin) => {
    // A single outlier must show beside hundreds.
    const height = Math.max(0.1, count / most);
    if (count === 0) return '';
    return html`<rect class="${color}" x="${String(bin)}" y="${(1 - height).toFixed(2)}" width="0.85" height="${height.toFixed(2)}"><title>${formatAmount(count)}</title></rect>`;
  });
  return html`<svg class="histogram" viewBox="0 0 ${String(BINS)} 1" preserveAspectRatio="none">${bins}</svg>`;
}

/** How alike the tenants of each class fared. */
export function spreadCard(classes: readonly ClassReport[]): Content {
  const spreads = classes
    .map(({ name, tenants }, index) => ({
      name,
      color: colorAt(index),
      sortedMs: tenants.flatMap(({ p99Ms }) => p99Ms || []).sort((a, b) => a - b),
    }))
    .filter(({ sortedMs }) => sortedMs.length > 0);
  if (spreads.length === 0) return '';
  const leastMs = Math.min(...spreads.map(({ sortedMs }) => sortedMs[0]));
  const mostMs = Math.max(...spreads.map(({ sortedMs }) => sortedMs[sortedMs.length - 1]));
  return card(
    "Spread of the tenants' p99",
    'tenants by latency, log scale',
    table(spreads, [
      { title: 'Class', kind: 'text', cell: ({ name, color }) => [swatch(color), userName(name)] },
      { title: 'Best', cell: (spread) => quantile(spread, 0) },
      { title: 'Median', cell: (spread) => quantile(spread, 0.5) },
      { title: 'Worst', cell: (spread) => quantile(spread, 1) },
      {
        title: `${formatAmount(leastMs, 'ms')} to ${formatAmount(mostMs, 'ms')}`,
        kind: 'picture',
        cell: (spread) => histogram(spread, leastMs, mostMs),
      },
    ]),
  );
}
