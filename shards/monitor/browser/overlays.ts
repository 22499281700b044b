import type UPlot from 'uplot';
import { formatAmount } from '../page/amounts.js';
import type { PlotSpec, TimeAxis } from '../page/plot-spec.js';
import { colorOf, formatTime } from './axes.js';

function element(tag: string, className: string, ...content: (Node | string)[]): HTMLElement {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...content);
  return made;
}

/** A line where each phase starts, and its name above the plot if that fits before the next. */
export function drawMarks(plot: UPlot, { marks }: TimeAxis): void {
  const { ctx, bbox } = plot;
  const scale = uPlot.pxRatio;
  const right = bbox.left + bbox.width;
  const starts = marks.map(({ startMs }) => Math.round(plot.valToPos(startMs, 'x', true)));
  ctx.save();
  ctx.font = `${10 * scale}px system-ui, sans-serif`;
  ctx.textAlign = 'left';
  ctx.textBaseline = 'bottom';
  ctx.fillStyle = colorOf('muted');
  for (const [index, { name }] of marks.entries()) {
    const x = Math.max(bbox.left, starts[index]);
    if (x >= right) break;
    ctx.globalAlpha = 0.5;
    if (x > bbox.left) ctx.fillRect(x, bbox.top - 12 * scale, scale, bbox.height + 12 * scale);
    ctx.globalAlpha = 1;
    const room = Math.min(right, starts[index + 1] ?? right) - x - 4 * scale;
    if (ctx.measureText(name).width < room) ctx.fillText(name, x + 4 * scale, bbox.top - 2 * scale);
  }
  ctx.restore();
}

/** The values under the cursor. The style sheet shows them only in the plot that is pointed at. */
export function showValues(plot: UPlot, { axis, unit, timesMs, series }: PlotSpec): void {
  const { idx, left = 0 } = plot.cursor;
  plot.over.querySelector('.tip')?.remove();
  if (idx === null || idx === undefined || idx >= timesMs.length) return;
  const rows = series.map(({ label, color, shape, values }) =>
    element(
      'div',
      '',
      element('i', `swatch ${color} ${shape}`),
      element('bdi', 'name', label),
      element('b', '', formatAmount(values[idx], unit)),
    ),
  );
  const side = left < plot.over.clientWidth / 2 ? 'right' : 'left';
  plot.over.append(element('div', `tip ${side}`, formatTime(timesMs[idx], axis), ...rows));
}
