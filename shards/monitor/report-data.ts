import type { Timeline } from './timeline.js';

// All text is plain: the page escapes it. Times are milliseconds from the start of their run.

export interface Fact {
  readonly label: string;
  readonly value: string;
}

export interface Phase {
  readonly name: string;
  readonly startMs: number;
}

/** Something that limited the run. */
export interface Finding {
  readonly text: string;
  /** Which setting to change. */
  readonly advice?: string;
}

export interface ThresholdOutcome {
  readonly name: string;
  readonly limit: string;
  readonly measured: string;
  readonly passed: boolean;
}

/** A latency is null where no operation finished. */
export interface Speed {
  readonly operationsPerSecond: number;
  readonly p50Ms: number | null;
  readonly p99Ms: number | null;
}

/** Of a tenant or a class, over the whole run. */
export interface Totals extends Speed {
  readonly name: string;
  readonly operations: number;
  /** Operations that were due and never started. */
  readonly missed: number;
}

/** Of the interval that ends at `atMs`. */
export interface SpeedPoint extends Speed {
  readonly atMs: number;
}

export interface ClassReport extends Totals {
  /** All of them. The page shows their spread and the slowest. */
  readonly tenants: readonly Totals[];
  /** In order of time. Every point is drawn, so keep to a few hundred. */
  readonly series: readonly SpeedPoint[];
}

export interface RunReport {
  /** Tells compared runs apart: the config's file, say. */
  readonly name: string;
  readonly status: 'passed' | 'failed' | 'interrupted';
  /** One sentence on how it ended. */
  readonly verdict: string;
  readonly facts: readonly Fact[];
  readonly phases: readonly Phase[];
  /** The weightiest first. */
  readonly findings: readonly Finding[];
  readonly thresholds: readonly ThresholdOutcome[];
  readonly classes: readonly ClassReport[];
  readonly timeline: Timeline;
}

export interface ReportData {
  readonly title: string;
  /** What all of the runs have in common. */
  readonly facts: readonly Fact[];
  /** One run, or several of one workload. The others are compared with the first. */
  readonly runs: readonly RunReport[];
}
