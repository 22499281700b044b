import { visible } from '../visible-text.js';
import { rounded } from './amounts.js';
import { card, swatch, userName } from './blocks.js';
import { type Content, Html, html } from './html.js';
import type { PlotSpec } from './plot-spec.js';

function compact(_key: string, value: unknown): unknown {
  if (typeof value === 'number') return rounded(value);
  return typeof value === 'string' ? visible(value) : value;
}

/** A plot with its legend. The browser draws it from the JSON beside it. */
export function plotCard(title: string, note: string, spec: PlotSpec, below: Content = ''): Html {
  // Without a `<`, nothing in the JSON can end its element.
  const json = new Html(JSON.stringify(spec, compact).replaceAll('<', '\\u003c'));
  const legend = spec.series.map(
    ({ label, color, shape }) => html`<li>${swatch(color, shape)}${userName(label)}</li>`,
  );
  return card(title, note, [
    html`<div class="plot" role="img" aria-label="${title} over time"><script type="application/json">${json}</script></div>`,
    html`<ul class="legend">${legend}</ul>`,
    below,
  ]);
}
