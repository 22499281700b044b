import type { StallReason } from '../../transport/protocol.js';
import { reasonsOf } from '../shard-counters.js';
import type { ShardSummary } from '../shard-digest.js';
import type { Timeline } from '../timeline.js';
import { formatAmount } from './amounts.js';
import { bar, card, colorAt, grid, remark, section, table, userName } from './blocks.js';
import type { Html } from './html.js';
import { plotCard } from './plot-card.js';
import type { Series, TimeAxis } from './plot-spec.js';

/** A reason has the same colour in every plot and every report. */
const REASONS: readonly StallReason[] = [
  'writeBuffer',
  'compactionIo',
  'flush',
  'level0',
  'compactionDebt',
  'writeRate',
  'disk',
  'openFiles',
  'recovery',
  'lock',
  'batch',
];

function colorOf(reason: StallReason): string {
  return REASONS.includes(reason) ? colorAt(REASONS.indexOf(reason)) : 'muted';
}

function chiefReason({ stalledMs }: ShardSummary): StallReason {
  return reasonsOf(stalledMs).reduce((a, b) => (b[1] > a[1] ? b : a))[0];
}

function stallBar({ stalledMs }: ShardSummary, longestMs: number): Html {
  const parts = reasonsOf(stalledMs)
    .sort(([a], [b]) => REASONS.indexOf(a) - REASONS.indexOf(b))
    .map(([reason, ms]) => ({
      label: `${reason}: ${formatAmount(ms, 'ms')}`,
      color: colorOf(reason),
      amount: ms,
    }));
  return bar(parts, longestMs);
}

export function stallSection({ points, shards }: Timeline, axis: TimeAxis): Html {
  const reasons = new Set(
    points.flatMap((point) =>
      reasonsOf(point.stalledShards).flatMap(([reason, count]) => (count > 0 ? reason : [])),
    ),
  );
  if (reasons.size === 0 && shards.everStalled === 0)
    return section('Stalls', remark('No shard had to wait.'));
  const series = [...reasons].map(
    (reason): Series => ({
      label: reason,
      color: colorOf(reason),
      shape: 'area',
      values: points.map(({ stalledShards }, index) => (index === 0 ? null : (stalledShards[reason] ?? 0))),
    }),
  );
  const timesMs = points.map(({ atMs }) => atMs);
  const longest = table(shards.mostStalled, [
    { title: 'Shard', kind: 'text', cell: ({ name }) => userName(name) },
    { title: 'Waited', cell: ({ totalStalledMs }) => formatAmount(totalStalledMs, 'ms') },
    { title: 'Mostly for', kind: 'text', cell: chiefReason },
    {
      title: 'By reason',
      kind: 'picture',
      cell: (shard) => stallBar(shard, shards.mostStalled[0].totalStalledMs),
    },
  ]);
  const note = `${formatAmount(shards.everStalled)} of ${formatAmount(shards.count)} waited at all`;
  return section(
    'Stalls',
    grid(
      'wide',
      series.length === 0
        ? card('Shards waiting', '', remark('None in the time that the plots cover.'))
        : plotCard('Shards waiting', 'by reason', { axis, unit: 'count', timesMs, series }),
      card('Held longest', note, longest),
    ),
  );
}
