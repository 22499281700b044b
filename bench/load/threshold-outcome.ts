import { formatBytes } from '../../config/format-units.js';
import { formatNumber } from '../common/text-table.js';
import type { Comparator, Threshold, Unit } from './threshold.js';
import { formatDuration } from './wording.js';

export interface ThresholdOutcome {
  /** Such as `users: p99`, with the phase if it is a phase's. */
  readonly name: string;
  readonly comparator: Comparator;
  /** In milliseconds, bytes, operations a second or percent, as `unit` says. */
  readonly limit: number;
  /** Null when there was nothing to measure, which fails. */
  readonly measured: number | null;
  readonly unit: Unit;
  readonly passed: boolean;
}

const HOLDS: Record<Comparator, (measured: number, limit: number) => boolean> = {
  '<': (measured, limit) => measured < limit,
  '<=': (measured, limit) => measured <= limit,
  '>': (measured, limit) => measured > limit,
  '>=': (measured, limit) => measured >= limit,
  '==': (measured, limit) => measured === limit,
};

const FORMATS: Record<Unit, (amount: number) => string> = {
  latency: (ms) => `${formatNumber(ms)} ms`,
  time: formatDuration,
  perSecond: (rate) => `${formatNumber(rate)}/s`,
  count: formatNumber,
  percent: (percent) => `${formatNumber(percent)}%`,
  bytes: (bytes) => formatBytes(bytes),
};

export function judge(threshold: Threshold, measured: number | null, phase?: string): ThresholdOutcome {
  const { className, label, comparator, limit, unit } = threshold;
  const name = `${className === null ? '' : `${className}: `}${label}${phase === undefined ? '' : ` in ${phase}`}`;
  return {
    name,
    comparator,
    limit,
    measured,
    unit,
    passed: measured !== null && HOLDS[comparator](measured, limit),
  };
}

export function formatLimit({ comparator, limit, unit }: ThresholdOutcome): string {
  return `${comparator} ${FORMATS[unit](limit)}`;
}

export function formatMeasured({ measured, unit }: ThresholdOutcome): string {
  return measured === null ? 'nothing' : FORMATS[unit](measured);
}
