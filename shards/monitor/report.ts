import { html } from './html.js';
import type { ReportData } from './report-data.js';

export type * from './report-data.js';
export { type Timeline, TimelineSampler } from './timeline.js';

/** One HTML page that needs no other file. */
export function renderReport({ title, runs }: ReportData): string {
  const sections = runs.map(
    ({ name, verdict, findings }) =>
      html`<h2>${name}</h2><p>${verdict}</p><ul>${findings.map(({ text }) => html`<li>${text}</li>`)}</ul>`,
  );
  return html`<!doctype html><meta charset="utf-8"><title>${title}</title><h1>${title}</h1>${sections}`
    .markup;
}
