import type UPlot from 'uplot';
import type { PlotSpec, Series } from '../page/plot-spec.js';
import { axesOf, colorOf, valueScale } from './axes.js';
import { drawMarks, showValues } from './overlays.js';

function specOf(box: Element): PlotSpec {
  return JSON.parse(box.querySelector('script')?.textContent ?? '') as PlotSpec;
}

/** Areas lie on top of each other. A logarithmic scale has no place for zero. */
function dataOf({ timesMs, series, isLogarithmic }: PlotSpec): UPlot.AlignedData {
  const stack = timesMs.map(() => 0);
  const columns = series.map(({ shape, values }) =>
    values.map((value, at) => {
      if (value === null || (isLogarithmic && value <= 0)) return null;
      if (shape !== 'area') return value;
      stack[at] += value;
      return stack[at];
    }),
  );
  return [[...timesMs], ...columns];
}

/** Finds the values with a gap on both sides, which a line alone would not show. */
function lonePoints(plot: UPlot, index: number): number[] {
  const values = Array.from<number | null | undefined>(plot.data[index]);
  const isGap = (at: number): boolean => (values[at] ?? null) === null;
  return [...values.keys()].filter((at) => !isGap(at) && isGap(at - 1) && isGap(at + 1));
}

function styleOf({ color, shape }: Series): UPlot.Series {
  const stroke = (): string => colorOf(color);
  const points: UPlot.Series.Points = { show: false, filter: lonePoints, size: 4, fill: stroke };
  switch (shape) {
    case 'line':
      return { stroke, points, width: 1.5 };
    case 'area':
      return { stroke, points, width: 0, fill: () => `${stroke()}b0` };
    case 'limit':
      return { stroke, points, width: 1.5, dash: [5, 4], paths: uPlot.paths.stepped?.({ align: 1 }) };
  }
}

/** Each area but the first is filled down to the one before. Areas come first among the series. */
function bandsOf({ series }: PlotSpec): UPlot.Band[] {
  return series.flatMap(({ shape }, index): UPlot.Band[] =>
    shape === 'area' && index > 0 ? [{ series: [index + 1, index] }] : [],
  );
}

/** Draws the spec that its box holds, at the size of the box. */
export class Plot {
  private spec: PlotSpec;
  private readonly plot: UPlot;
  private readonly sizes = new ResizeObserver(() => this.plot.setSize(this.size()));

  constructor(private readonly box: HTMLElement) {
    const spec = specOf(box);
    this.spec = spec;
    const options: UPlot.Options = {
      ...this.size(),
      padding: [spec.axis.marks.length > 0 ? 18 : 8, 14, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, sync: { key: spec.axis.id } },
      scales: {
        x: { time: false, range: (_plot, least, most) => this.timeRange(least, most) },
        y: valueScale(spec),
      },
      axes: axesOf(spec),
      series: [{}, ...spec.series.map(styleOf)],
      bands: bandsOf(spec),
      hooks: {
        draw: [(plot) => drawMarks(plot, this.spec.axis)],
        setCursor: [(plot) => showValues(plot, this.spec)],
      },
    };
    this.plot = new uPlot(options, dataOf(spec), box);
    this.sizes.observe(box);
  }

  /** Takes over the data of another box, unless that has other series. */
  adopt(box: Element): boolean {
    const next = specOf(box);
    const labels = ({ series }: PlotSpec): string => JSON.stringify(series.map(({ label }) => label));
    if (labels(next) !== labels(this.spec) || next.unit !== this.spec.unit) return false;
    this.spec = next;
    this.plot.setData(dataOf(next));
    return true;
  }

  repaint(): void {
    this.plot.redraw();
  }

  destroy(): void {
    this.sizes.disconnect();
    this.plot.destroy();
  }

  private size(): { width: number; height: number } {
    return { width: this.box.clientWidth, height: this.box.clientHeight };
  }

  /** Until it is zoomed, a plot spans its whole axis, whatever part of that it has values for. */
  private timeRange(least: number | null, most: number | null): UPlot.Range.MinMax {
    const { axis, timesMs } = this.spec;
    const isWhole = timesMs.length < 2 || (least === timesMs[0] && most === timesMs.at(-1));
    return isWhole ? [axis.fromMs, axis.toMs] : [least, most];
  }
}
