import type Library from 'uplot';

declare global {
  /** uPlot's own script runs before ours. */
  const uPlot: typeof Library;
}
