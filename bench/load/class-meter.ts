import type { SpeedPoint } from '../../shards/monitor/report.js';
import { Latencies } from '../common/latencies.js';

const MIN_INTERVAL_MS = 200;
const POINTS_PER_RUN = 240;
/** Intervals start short and lengthen, so that a long run that ends early still has this many. */
const MIN_POINTS = 30;
/** With more classes than this, each gets fewer points. */
const CLASSES_IN_FULL_DETAIL = 40;

/** How long the interval that starts at `atMs` lasts. A run of any length has a few hundred at most. */
export function intervalMsAt(atMs: number, durationMs: number, classes: number): number {
  const intervalMs = Math.min(atMs / MIN_POINTS, Math.max(atMs, durationMs) / POINTS_PER_RUN);
  return Math.max(MIN_INTERVAL_MS, intervalMs) * Math.max(1, classes / CLASSES_IN_FULL_DETAIL);
}

/** The latencies of one class, by phase and over time. */
export class ClassMeter {
  /** By the index of the phase in which the operations began. */
  readonly phases: (Latencies | undefined)[] = [];
  readonly series: SpeedPoint[] = [];
  private readonly interval = new Latencies();

  record(phase: number, latencyMs: number): void {
    this.phases[phase] ??= new Latencies();
    this.phases[phase].record(latencyMs);
    this.interval.record(latencyMs);
  }

  /** Adds a point for the operations that have finished since the last one. */
  endInterval(atMs: number): void {
    const { interval } = this;
    const lengthMs = atMs - (this.series.at(-1)?.atMs ?? 0);
    this.series.push({
      atMs: Math.round(atMs),
      operationsPerSecond: Math.round((interval.count * 100_000) / Math.max(1, lengthMs)) / 100,
      p50Ms: interval.count === 0 ? null : interval.percentileMs(50),
      p99Ms: interval.count === 0 ? null : interval.percentileMs(99),
    });
    interval.reset();
  }
}
