import { factList } from './page/blocks.js';
import { comparisonSection } from './page/comparison-section.js';
import { hostSections } from './page/host-sections.js';
import { type Content, html } from './page/html.js';
import { outcome } from './page/outcome.js';
import { PageShell } from './page/page-shell.js';
import type { TimeAxis } from './page/plot-spec.js';
import { tenantSection } from './page/tenant-section.js';
import type { ReportData, RunReport } from './report-data.js';

export type * from './report-data.js';
export { type Timeline, TimelineSampler } from './timeline.js';

function axisOf(id: string, runs: readonly RunReport[]): TimeAxis {
  const series = runs.flatMap(({ classes, timeline }) => [
    timeline.points,
    ...classes.map((each) => each.series),
  ]);
  const { phases } = runs[0];
  return {
    id,
    kind: 'elapsed',
    fromMs: series.reduce((least, points) => Math.min(least, points.at(0)?.atMs ?? 0), 0),
    toMs: series.reduce((most, points) => Math.max(most, points.at(-1)?.atMs ?? 0), 1),
    marks: phases.length > 1 ? phases.map(({ name, startMs }) => ({ name, startMs })) : [],
  };
}

function runContent(run: RunReport, index: number): Content {
  const axis = axisOf(`run ${index}`, [run]);
  return [outcome(run), tenantSection(run.classes, axis), hostSections(run.timeline, axis)];
}

/** One HTML page that needs no other file and makes no request. */
export function renderReport({ title, facts, runs }: ReportData): string {
  const content =
    runs.length <= 1
      ? runs.map(runContent)
      : [
          comparisonSection(runs, axisOf('comparison', runs)),
          runs.map((run, index) => html`<article><h1>${run.name}</h1>${runContent(run, index)}</article>`),
        ];
  return new PageShell('report').around(
    title,
    html`<header><h1>${title}</h1>${factList(facts)}</header><main>${content}</main>`,
  );
}
