import type { LimitName, TimelinePoint } from '../timeline.js';
import { formatAmount, type Unit } from './amounts.js';
import { colorAt, grid, section } from './blocks.js';
import type { Html } from './html.js';
import { plotCard } from './plot-card.js';
import type { Series, TimeAxis } from './plot-spec.js';

/** A limit this many times the highest use is left out of its plot, which it would flatten. */
const DISTANT_LIMIT = 20;

type Reading = (point: TimelinePoint) => number | null;

interface Resource {
  readonly title: string;
  readonly unit: Unit;
  readonly limit?: LimitName;
  /** What counts against the limit, by label. */
  readonly parts: Readonly<Record<string, Reading>>;
  /** What does not. */
  readonly beside?: Readonly<Record<string, Reading>>;
}

const RESOURCES: readonly Resource[] = [
  {
    title: 'Write buffer',
    unit: 'bytes',
    limit: 'writeBuffer',
    parts: { memtables: ({ gauges }) => gauges.writeBufferBytes },
    beside: { overflow: ({ gauges }) => gauges.overflowBytes },
  },
  {
    title: 'Block cache',
    unit: 'bytes',
    limit: 'blockCache',
    parts: {
      memtables: ({ gauges }) => gauges.memtableChargeBytes,
      blocks: ({ gauges }) => gauges.cacheBytes - gauges.memtableChargeBytes,
    },
  },
  {
    title: 'Compressed cache',
    unit: 'bytes',
    limit: 'compressedCache',
    parts: { blocks: ({ gauges }) => gauges.compressedCacheBytes },
  },
  {
    title: 'Compaction I/O',
    unit: 'bytesPerSecond',
    limit: 'compactionIo',
    parts: { 'written by jobs': ({ rates }) => rates?.compactionIo ?? null },
  },
  {
    title: 'Compaction pool',
    unit: 'count',
    limit: 'compactionPool',
    parts: { 'running jobs': ({ gauges }) => gauges.runningJobs },
    beside: { queued: ({ gauges }) => gauges.queuedJobs },
  },
  {
    title: 'Disk',
    unit: 'bytes',
    limit: 'disk',
    parts: {
      'live files': ({ gauges }) => gauges.diskBytes - gauges.trashBytes,
      trash: ({ gauges }) => gauges.trashBytes,
    },
  },
  {
    title: 'Deletion',
    unit: 'bytesPerSecond',
    limit: 'deletion',
    parts: { deleted: ({ rates }) => rates?.deleted ?? null },
  },
  {
    title: 'Open files',
    unit: 'count',
    limit: 'openFiles',
    parts: { descriptors: ({ gauges }) => gauges.openFiles },
  },
  {
    title: 'Writes',
    unit: 'bytesPerSecond',
    parts: { 'by all tenants': ({ rates }) => rates?.written ?? null },
  },
  { title: 'Cache hits', unit: 'ratio', parts: { 'of block lookups': (point) => point.cacheHitRatio } },
];

function noteOn(peak: number, limits: readonly (number | null)[], unit: Unit): string {
  const use = `up to ${formatAmount(peak, unit)}`;
  const last = limits.at(-1) ?? null;
  if (limits.some((limit) => limit !== last)) return `${use}, limit tuned`;
  return last === null ? `${use}, no limit` : `${use} of ${formatAmount(last, unit)}`;
}

function resourceCard(resource: Resource, points: readonly TimelinePoint[], axis: TimeAxis): Html | '' {
  const { title, unit, limit, parts, beside = {} } = resource;
  const limits = points.map((point) => (limit === undefined ? null : point.limits[limit]));
  if (limits.every((amount) => amount === 0)) return '';
  const areas = Object.entries(parts).map(
    ([label, read], index): Series => ({
      label,
      color: colorAt(2 * index),
      shape: 'area',
      values: points.map(read),
    }),
  );
  const lines = Object.entries(beside)
    .map(([label, read]): Series => ({ label, color: colorAt(1), shape: 'line', values: points.map(read) }))
    .filter(({ values }) => values.some(Boolean));
  const peak = Math.max(
    ...points.map((_, at) => areas.reduce((sum, { values }) => sum + (values[at] ?? 0), 0)),
  );
  const series = [...areas, ...lines];
  if (limits.some((amount) => amount !== null && (peak === 0 || amount < DISTANT_LIMIT * peak)))
    series.push({ label: 'limit', color: 'limit', shape: 'limit', values: limits });
  const note = limit === undefined ? '' : noteOn(peak, limits, unit);
  return plotCard(title, note, { axis, unit, timesMs: points.map(({ atMs }) => atMs), series });
}

export function resourceSection(points: readonly TimelinePoint[], axis: TimeAxis): Html {
  const cards = RESOURCES.map((resource) => resourceCard(resource, points, axis));
  return section('Resources against their limits', grid('small', cards));
}
