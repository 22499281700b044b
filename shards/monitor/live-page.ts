import { formatAmount } from './page/amounts.js';
import { factList } from './page/blocks.js';
import { hostSections } from './page/host-sections.js';
import { type Html, html } from './page/html.js';
import type { PageShell } from './page/page-shell.js';
import type { Timeline } from './timeline.js';

/** The first few samples take up part of the width, so that the plots do not jump as they fill. */
const LEAST_SPAN_MS = 30_000;

/** The part of the live page that the browser fetches again and again. */
export function liveView(timeline: Timeline): Html {
  const { points, shards } = timeline;
  const { atMs: toMs, rates } = points[points.length - 1];
  const fromMs = Math.min(points[0].atMs, toMs - LEAST_SPAN_MS);
  const facts = factList([
    { label: 'Shards', value: formatAmount(shards.count) },
    { label: 'Open', value: formatAmount(shards.open) },
    { label: 'Waiting', value: formatAmount(shards.waiting) },
    { label: 'Failing', value: formatAmount(shards.failing) },
    { label: 'Writes', value: formatAmount(rates?.written ?? null, 'bytesPerSecond') },
  ]);
  return html`<main>${facts}${hostSections(timeline, { id: 'host', kind: 'clock', fromMs, toMs, marks: [] })}</main>`;
}

export function livePage(shell: PageShell, timeline: Timeline): string {
  const header = html`<header><h1>shardhost</h1><nav><span id="status" role="status"></span><button id="pause" type="button">Pause</button><a href="metrics">Metrics</a><a href="stats">Statistics</a></nav></header>`;
  return shell.around('shardhost', [header, liveView(timeline)]);
}
