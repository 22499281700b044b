import type { ShardDigest, ShardSummary } from '../shard-digest.js';
import type { Timeline } from '../timeline.js';
import { formatAmount } from './amounts.js';
import { bar, card, colorAt, grid, remark, section, swatch, table, userName } from './blocks.js';
import type { Content, Html } from './html.js';
import { plotCard } from './plot-card.js';
import type { Series, TimeAxis } from './plot-spec.js';

/** Trees fill level 0 and then the deepest levels, so those get the colours that differ most. */
const LEVEL_COLORS: readonly number[] = [0, 8, 7, 4, 3, 1, 2];

function levelColor(level: number): string {
  return colorAt(LEVEL_COLORS[level] ?? level + 2);
}

function tableBytes({ levels }: ShardSummary): number {
  return levels.reduce((sum, { bytes }) => sum + bytes, 0);
}

function levelTable({ levels }: ShardDigest): Content {
  const rows = levels.map((level, index) => ({ ...level, index })).filter(({ files }) => files > 0);
  if (rows.length === 0) return '';
  return table(rows, [
    { title: 'Level', kind: 'text', cell: ({ index }) => [swatch(levelColor(index)), `L${index}`] },
    { title: 'Size', cell: ({ bytes }) => formatAmount(bytes, 'bytes') },
    { title: 'Shards', cell: ({ shards }) => formatAmount(shards) },
    { title: 'Tables', cell: ({ files }) => formatAmount(files) },
    { title: 'Most in one shard', cell: ({ mostFiles }) => formatAmount(mostFiles) },
  ]);
}

function largestTable({ largest }: ShardDigest): Html {
  const mostBytes = Math.max(...largest.map(tableBytes));
  const levelBar = ({ levels }: ShardSummary): Html => {
    const parts = levels.map(({ files, bytes }, index) => ({
      label: `L${index}: ${formatAmount(bytes, 'bytes')} in ${formatAmount(files)}`,
      color: levelColor(index),
      amount: bytes,
    }));
    return bar(parts, mostBytes);
  };
  return table(largest, [
    { title: 'Shard', kind: 'text', cell: ({ name }) => userName(name) },
    { title: 'On disk', cell: ({ diskBytes }) => formatAmount(diskBytes, 'bytes') },
    { title: 'Memtables', cell: ({ memtableBytes }) => formatAmount(memtableBytes, 'bytes') },
    { title: 'Cached', cell: ({ cacheBytes }) => formatAmount(cacheBytes, 'bytes') },
    { title: 'Tables by level', kind: 'picture', cell: levelBar },
  ]);
}

export function treeSection({ points, shards }: Timeline, axis: TimeAxis): Html {
  const depth = Math.max(...points.map(({ levelBytes }) => levelBytes.length));
  // The deepest level lies at the bottom.
  const series = Array.from({ length: depth }, (_, index) => depth - 1 - index)
    .map(
      (level): Series => ({
        label: `L${level}`,
        color: levelColor(level),
        shape: 'area',
        values: points.map(({ levelBytes }) => levelBytes[level] ?? 0),
      }),
    )
    .filter(({ values }) => values.some(Boolean));
  const timesMs = points.map(({ atMs }) => atMs);
  const overTime =
    series.length === 0
      ? card('Tables by level', '', remark('No shard has a table.'))
      : plotCard(
          'Tables by level',
          'all shards together',
          { axis, unit: 'bytes', timesMs, series },
          levelTable(shards),
        );
  const note = `${formatAmount(shards.largest.length)} of ${formatAmount(shards.count)}`;
  return section(
    'The shape of the trees',
    grid('wide', overTime, card('Largest shards', note, largestTable(shards))),
  );
}
