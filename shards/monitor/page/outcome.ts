import type { RunReport } from '../report-data.js';
import { badge, card, factList, grid, remark, table } from './blocks.js';
import { type Content, type Html, html } from './html.js';

const TONES = { passed: 'good', failed: 'bad', interrupted: 'neutral' } as const;

function verdictLine({ status, verdict }: RunReport): Html {
  return html`<p class="verdict ${TONES[status]}">${verdict}</p>`;
}

/** How a run ended, what limited it, and how it did against its thresholds. */
export function outcome(run: RunReport): Content {
  const findings = run.findings.map(
    ({ text, advice = '' }) => html`<li>${text} <span class="advice">${advice}</span></li>`,
  );
  const thresholds = table(run.thresholds, [
    { title: 'Threshold', kind: 'prose', cell: ({ name }) => name },
    { title: 'Limit', cell: ({ limit }) => limit },
    { title: 'Measured', cell: ({ measured }) => measured },
    { title: 'Result', cell: ({ passed }) => (passed ? badge('good', 'met') : badge('bad', 'failed')) },
  ]);
  const met = run.thresholds.filter(({ passed }) => passed).length;
  return [
    verdictLine(run),
    factList(run.facts),
    grid(
      'wide',
      card(
        'What limited the run',
        '',
        findings.length === 0
          ? remark('No limit of the host held a tenant back.')
          : html`<ul class="findings">${findings}</ul>`,
      ),
      run.thresholds.length === 0
        ? ''
        : card('Thresholds', `${met} of ${run.thresholds.length} met`, thresholds),
    ),
  ];
}
