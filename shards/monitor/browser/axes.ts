import type UPlot from 'uplot';
import { formatAmount, type Unit } from '../page/amounts.js';
import type { PlotSpec, TimeAxis } from '../page/plot-spec.js';

const FONT = '11px system-ui, sans-serif';
const BINARY_STEPS = Array.from({ length: 52 }, (_, power) => 2 ** power);
const TIME_STEPS_MS = [
  0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600, 86_400,
].map((seconds) => 1000 * seconds);

/** The value of a colour of the style sheet, in the present scheme. */
export function colorOf(name: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

export function formatTime(atMs: number, { kind, toMs }: TimeAxis): string {
  if (kind === 'clock') return new Date(atMs).toLocaleTimeString('en-GB');
  if (toMs < 300_000 || atMs < 0) return `${Number((atMs / 1000).toFixed(1))} s`;
  return toMs < 18_000_000
    ? `${Number((atMs / 60_000).toFixed(2))} min`
    : `${Number((atMs / 3_600_000).toFixed(2))} h`;
}

function isBinary(unit: Unit): boolean {
  return unit === 'bytes' || unit === 'bytesPerSecond';
}

export function valueScale({ unit, isLogarithmic }: PlotSpec): UPlot.Scale {
  if (isLogarithmic) {
    return {
      distr: 3,
      range: (_plot, least, most) => [
        10 ** Math.floor(Math.log10(least || 1)),
        10 ** Math.floor(Math.log10(most || 1) + 1),
      ],
    };
  }
  const whenEmpty = isBinary(unit) ? 1024 : 1;
  return { range: (_plot, _least, most) => [0, unit === 'ratio' ? 1 : 1.1 * most || whenEmpty] };
}

/** `least` and `most` are powers of ten. */
function logarithmicTicks(least: number, most: number): number[] {
  const decades = Math.round(Math.log10(most / least));
  const steps = decades === 1 ? [1, 2, 5] : decades === 2 ? [1, 3] : [1];
  const ticks = Array.from({ length: decades }, (_, power) =>
    steps.map((step) => step * least * 10 ** power),
  );
  return [...ticks.flat(), most];
}

export function axesOf({ axis, unit, isLogarithmic }: PlotSpec): UPlot.Axis[] {
  const common: UPlot.Axis = {
    font: FONT,
    stroke: () => colorOf('muted'),
    grid: { stroke: () => colorOf('rule'), width: 1 },
    ticks: { show: false },
  };
  const time: UPlot.Axis = {
    ...common,
    size: 22,
    space: axis.kind === 'clock' ? 80 : 50,
    grid: { show: false },
    incrs: TIME_STEPS_MS.filter((ms) => axis.kind === 'elapsed' || ms >= 1000),
    values: (_plot, ticks) => ticks.map((atMs) => formatTime(atMs, axis)),
  };
  const amount: UPlot.Axis = {
    ...common,
    size: 66,
    space: 22,
    values: (_plot, ticks) => ticks.map((tick) => (tick === 0 ? '0' : formatAmount(tick, unit))),
  };
  if (isBinary(unit)) amount.incrs = BINARY_STEPS;
  if (isLogarithmic) {
    amount.filter = (_plot, ticks) => ticks;
    amount.splits = (_plot, _axis, least, most) => logarithmicTicks(least, most);
  }
  return [time, amount];
}
