import type { Timeline } from '../timeline.js';
import { formatAmount } from './amounts.js';
import { badge, card, section, table, userName } from './blocks.js';
import type { Content } from './html.js';
import type { TimeAxis } from './plot-spec.js';
import { resourceSection } from './resource-section.js';
import { stallSection } from './stall-section.js';
import { treeSection } from './tree-section.js';

function errorSection({ shards: { failing, firstFailing } }: Timeline): Content {
  if (failing === 0) return '';
  const errors = table(firstFailing, [
    { title: 'Shard', kind: 'text', cell: ({ name }) => userName(name) },
    { title: 'Error', kind: 'text', cell: ({ error }) => badge('bad', error ?? '') },
  ]);
  return section(
    'Errors',
    card('Failing shards', `${firstFailing.length} of ${formatAmount(failing)}`, errors),
  );
}

/** What a report and the live page both show of a host. */
export function hostSections(timeline: Timeline, axis: TimeAxis): Content {
  if (timeline.points.length === 0) return '';
  return [
    errorSection(timeline),
    resourceSection(timeline.points, axis),
    stallSection(timeline, axis),
    treeSection(timeline, axis),
  ];
}
