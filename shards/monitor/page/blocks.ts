import type { Fact } from '../report-data.js';
import { type Content, type Html, html } from './html.js';

/** How many colours the style sheet has, beside `muted` and `limit`. */
const COLORS = 11;

export function colorAt(index: number): string {
  return `c${index % COLORS}`;
}

export function section(title: string, ...content: readonly Content[]): Html {
  return html`<section><h2>${title}</h2>${content}</section>`;
}

/** Its items stand side by side where there is room. */
export function grid(size: 'wide' | 'small' | 'column', ...items: readonly Content[]): Html {
  return html`<div class="grid ${size}">${items}</div>`;
}

export function card(title: string, note: string, content: Content): Html {
  return html`<figure><figcaption><b>${title}</b> <span>${note}</span></figcaption>${content}</figure>`;
}

export function remark(text: string): Html {
  return html`<p class="remark">${text}</p>`;
}

export function factList(facts: readonly Fact[]): Content {
  if (facts.length === 0) return '';
  return html`<dl>${facts.map(({ label, value }) => html`<div><dt>${label}</dt><dd>${value}</dd></div>`)}</dl>`;
}

export function swatch(color: string, shape = 'area'): Html {
  return html`<i class="swatch ${color} ${shape}"></i>`;
}

/** A name of the user's choosing: cut short if it is long, and without effect on the text around it. */
export function userName(name: string): Html {
  return html`<bdi class="name" title="${name}">${name}</bdi>`;
}

export function badge(tone: 'good' | 'bad' | 'neutral', text: string): Html {
  return html`<span class="badge ${tone}">${text}</span>`;
}

export interface Column<Row> {
  readonly title: string;
  readonly cell: (row: Row) => Content;
  /** Without it, a number. Only prose wraps. */
  readonly kind?: 'text' | 'prose' | 'picture';
}

export function table<Row>(rows: readonly Row[], columns: readonly Column<Row>[]): Html {
  const head = columns.map(({ title, kind = 'number' }) => html`<th class="${kind}">${title}</th>`);
  const body = rows.map(
    (row) =>
      html`<tr>${columns.map(({ cell, kind = 'number' }) => html`<td class="${kind}">${cell(row)}</td>`)}</tr>`,
  );
  return html`<div class="table"><table><thead><tr>${head}</tr></thead><tbody>${body}</tbody></table></div>`;
}

export interface BarPart {
  readonly label: string;
  readonly color: string;
  readonly amount: number;
}

/** The parts end to end. `full` is the amount that would fill the width. */
export function bar(parts: readonly BarPart[], full: number): Html {
  let x = 0;
  const rectangles = parts
    .filter(({ amount }) => amount > 0)
    .map(({ label, color, amount }) => {
      const [start, width] = [x, (100 * amount) / full];
      x += width;
      return html`<rect class="${color}" x="${start.toFixed(2)}" width="${width.toFixed(2)}" height="1"><title>${label}</title></rect>`;
    });
  return html`<svg class="bar" viewBox="0 0 100 1" preserveAspectRatio="none">${rectangles}</svg>`;
}
