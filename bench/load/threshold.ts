import { z } from 'zod';
import { nearestName } from '../../config/nearest-name.js';
import type { KeyPath, Problem } from '../../config/problems.js';
import { duration, type QuantitySchema, ratio, size } from '../../config/units.js';
import { type NamedClass, suggestClass } from './tenant-names.js';

export type Unit = 'latency' | 'time' | 'perSecond' | 'count' | 'percent' | 'bytes';

/** `level` is the smallest part of a run that a metric is measured for. */
const METRICS = {
  percentile: { unit: 'latency', level: 'phase' },
  throughput: { unit: 'perSecond', level: 'phase' },
  errors: { unit: 'count', level: 'class' },
  errorRate: { unit: 'percent', level: 'class' },
  missed: { unit: 'count', level: 'class' },
  stalled: { unit: 'time', level: 'class' },
  cacheHitRate: { unit: 'percent', level: 'class' },
  peakMemory: { unit: 'bytes', level: 'run' },
  peakDisk: { unit: 'bytes', level: 'run' },
} as const satisfies Record<string, { unit: Unit; level: 'phase' | 'class' | 'run' }>;

export type Metric = keyof typeof METRICS;
export type Comparator = '<' | '<=' | '>' | '>=' | '==';

/** A condition such as `users: p99 < 10ms`. */
export interface Threshold {
  /** Null for all tenants together. */
  readonly className: string | null;
  /** The metric as it was written. */
  readonly label: string;
  readonly metric: Metric;
  /** From 0 to 100, for the metric `percentile`. */
  readonly percentile: number;
  readonly unit: Unit;
  readonly comparator: Comparator;
  readonly limit: number;
}

const number = ratio(0, Number.MAX_SAFE_INTEGER);

const LIMITS: Record<
  Unit,
  { readonly schema: QuantitySchema; readonly suffix?: RegExp; readonly example: string }
> = {
  latency: { schema: duration(), example: 'a time such as 10ms' },
  time: { schema: duration(), example: 'a time such as 2s' },
  perSecond: { schema: number, suffix: /\/s$/, example: 'operations a second, such as 5000' },
  count: { schema: number, example: 'a number' },
  percent: { schema: ratio(0, 100), suffix: /%$/, example: 'a percentage such as 5%' },
  bytes: { schema: size(), example: 'a size such as 512MiB' },
};

const NAMED_METRICS = Object.keys(METRICS).filter((name) => name !== 'percentile');
const CONDITION = /^([\w.]+)\s*(<=|>=|==|<|>)\s*(\S.*)$/;

function percentileOf(label: string): number | undefined {
  const percentile = label === 'max' ? 100 : Number(/^p(\d+(?:\.\d+)?)$/.exec(label)?.[1]);
  return percentile > 0 && percentile <= 100 ? percentile : undefined;
}

/** Gives what was expected if `text` is no threshold. */
function parseThreshold(text: string, isOfPhase: boolean): Threshold | string {
  const colon = text.lastIndexOf(':');
  const className = colon < 0 ? null : text.slice(0, colon);
  const match = CONDITION.exec(text.slice(colon + 1).trim());
  if (match === null) return 'expected a condition such as "users: p99 < 10ms" or "peakMemory <= 512MiB"';
  const [, label, comparator, amount] = match;
  const percentile = percentileOf(label);
  if (percentile === undefined && !NAMED_METRICS.includes(label)) {
    const names = ['p50', 'p99', 'p99.9', 'max', ...NAMED_METRICS];
    return `expected a metric such as ${names.join(', ')}; did you mean "${nearestName(label, names)}"?`;
  }
  const metric = percentile === undefined ? (label as Metric) : 'percentile';
  const { unit, level } = METRICS[metric];
  if (isOfPhase && level !== 'phase')
    return `expected a latency or throughput: ${label} is measured over the whole run`;
  if (className !== null && level === 'run')
    return `expected no class: ${label} is measured for the whole host`;
  const { schema, suffix, example } = LIMITS[unit];
  const limit = schema.safeParse(suffix === undefined ? amount : amount.replace(suffix, '')).data;
  // A bare 0.01 could mean 1% as well as 0.01%.
  const isAmbiguous = unit === 'percent' && !amount.endsWith('%') && limit !== 0;
  if (limit === undefined || isAmbiguous) return `expected ${example} after "${comparator}"`;
  return {
    className,
    label,
    metric,
    percentile: percentile ?? 0,
    unit,
    comparator: comparator as Comparator,
    limit,
  };
}

function thresholdSchema(isOfPhase: boolean): z.ZodType<Threshold, string> {
  return z.string().transform((text, context) => {
    const threshold = parseThreshold(text, isOfPhase);
    if (typeof threshold !== 'string') return threshold;
    context.addIssue({ code: 'custom', message: threshold });
    return z.NEVER;
  });
}

export const RUN_THRESHOLDS = thresholdSchema(false);
export const PHASE_THRESHOLDS = thresholdSchema(true);

/** Finds those that name no class. `path` leads to their list. */
export function thresholdProblems(
  thresholds: readonly Threshold[],
  classes: readonly NamedClass[],
  path: KeyPath,
): Problem[] {
  return thresholds.flatMap(({ className }, index) =>
    className === null || classes.some(({ name }) => name === className)
      ? []
      : {
          path: [...path, index],
          message: `expected the name of a class before ":"; ${suggestClass(className, classes)}`,
        },
  );
}

/** Whether a threshold judges the refusals of this class, so that the first need not end the run. */
export function judgesErrors(thresholds: readonly Threshold[], name: string): boolean {
  return thresholds.some(
    ({ metric, className }) =>
      (metric === 'errors' || metric === 'errorRate') && (className ?? name) === name,
  );
}
