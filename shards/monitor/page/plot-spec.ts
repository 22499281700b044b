import type { Unit } from './amounts.js';

export interface Series {
  readonly label: string;
  /** The name of a colour in the style sheet. */
  readonly color: string;
  /** Areas are stacked, in order. */
  readonly shape: 'line' | 'area' | 'limit';
  /** One for each time. Null leaves a gap. */
  readonly values: readonly (number | null)[];
}

/** Plots on one axis share their cursor and their zoom. */
export interface TimeAxis {
  readonly id: string;
  /** From the start of a run, or from 1970. */
  readonly kind: 'elapsed' | 'clock';
  readonly fromMs: number;
  readonly toMs: number;
  readonly marks: readonly { readonly name: string; readonly startMs: number }[];
}

/** What a page tells the browser to draw. */
export interface PlotSpec {
  readonly axis: TimeAxis;
  readonly unit: Unit;
  readonly isLogarithmic?: boolean;
  readonly timesMs: readonly number[];
  readonly series: readonly Series[];
}
