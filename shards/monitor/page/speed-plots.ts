import type { Speed, SpeedPoint } from '../report-data.js';
import type { Html } from './html.js';
import { plotCard } from './plot-card.js';
import type { Series, TimeAxis } from './plot-spec.js';

/** Ratios beyond this flatten the smaller line on a linear scale. */
const WIDE_RATIO = 20;

export interface SpeedLine {
  readonly label: string;
  readonly color: string;
  readonly points: readonly SpeedPoint[];
}

/** Lines may be sampled at different times. Each gives a time the value of its interval around that time. */
function valuesAt(
  timesMs: readonly number[],
  points: readonly SpeedPoint[],
  key: keyof Speed,
): (number | null)[] {
  let next = 0;
  return timesMs.map((atMs) => {
    while (next < points.length && points[next].atMs < atMs) next++;
    return atMs < points[0]?.atMs ? null : (points[next]?.[key] ?? null);
  });
}

export function speedPlot(
  title: string,
  key: keyof Speed,
  lines: readonly SpeedLine[],
  axis: TimeAxis,
): Html {
  const timesMs = [...new Set(lines.flatMap(({ points }) => points.map(({ atMs }) => atMs)))].sort(
    (a, b) => a - b,
  );
  const peaks = lines
    .map(({ points }) => points.reduce((peak, point) => Math.max(peak, point[key] ?? 0), 0))
    .filter((peak) => peak > 0);
  const isLatency = key !== 'operationsPerSecond';
  const isLogarithmic =
    peaks.length > 0 && (isLatency || Math.max(...peaks) > WIDE_RATIO * Math.min(...peaks));
  const series = lines.map(
    ({ label, color, points }): Series => ({
      label,
      color,
      shape: 'line',
      values: valuesAt(timesMs, points, key),
    }),
  );
  const notes = [...(isLatency ? [] : ['operations a second']), ...(isLogarithmic ? ['log scale'] : [])];
  return plotCard(title, notes.join(', '), {
    axis,
    unit: isLatency ? 'ms' : 'count',
    isLogarithmic,
    timesMs,
    series,
  });
}
