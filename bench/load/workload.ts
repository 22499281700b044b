import { z } from 'zod';
import { checkValue, readDocument } from '../../config/document.js';
import type { Problem } from '../../config/problems.js';
import { count, duration } from '../../config/units.js';
import { sum } from '../common/sum.js';
import { MAX_DURATION_MS, type Phase, phaseProblems, phaseSchema } from './phases.js';
import { type TenantClass, tenantClassSchema } from './tenant-class.js';
import { type NamedClass, tenantNames } from './tenant-names.js';
import { RUN_THRESHOLDS, type Threshold, thresholdProblems } from './threshold.js';

const DEFAULT_DURATION_MS = 10_000;
const MAX_PHASES = 100;

export interface Workload {
  /** Of all phases together. */
  readonly duration: number;
  readonly seed: number;
  readonly tenants: readonly TenantClass[];
  /** Empty if the workload states none. */
  readonly phases: readonly Phase[];
  readonly thresholds: readonly Threshold[];
}

const runDuration = duration(1, MAX_DURATION_MS);
const seed = count(0, 2 ** 32 - 1);

function nameProblems(classes: readonly NamedClass[]): Problem[] {
  const taken = new Set<string>();
  return classes.flatMap((tenantClass, index) => {
    const names = new Set([tenantClass.name, ...tenantNames(tenantClass)]);
    const twice = [...names].find((name) => taken.has(name));
    for (const name of names) taken.add(name);
    if (twice === undefined) return [];
    return { path: ['tenants', index, 'name'], message: `an earlier class already uses the name "${twice}"` };
  });
}

function refuseAll(problems: readonly Problem[], context: z.RefinementCtx): void {
  for (const { path, message } of problems) context.addIssue({ code: 'custom', path: [...path], message });
}

const workloadSchema = z
  .strictObject({
    duration: runDuration.optional(),
    seed: seed.default(1),
    tenants: z.array(tenantClassSchema).min(1),
    phases: z.array(phaseSchema).max(MAX_PHASES).default([]),
    thresholds: z.array(RUN_THRESHOLDS).default([]),
    $schema: z.unknown().optional(),
  })
  .superRefine((workload, context) => {
    const { tenants, phases, thresholds } = workload;
    if (tenants.length === 0) return;
    refuseAll(nameProblems(tenants), context);
    refuseAll(phaseProblems(phases, tenants), context);
    refuseAll(thresholdProblems(thresholds, tenants, ['thresholds']), context);
    if (workload.duration !== undefined && phases.length > 0)
      refuseAll(
        [{ path: ['duration'], message: 'expected none beside phases, which have their own' }],
        context,
      );
  })
  .transform(
    ({ phases, ...workload }): Workload => ({
      duration: workload.duration ?? (sum(phases, (phase) => phase.duration) || DEFAULT_DURATION_MS),
      seed: workload.seed,
      tenants: workload.tenants,
      phases: phases.map((phase, index) => ({ ...phase, name: phase.name ?? `phase ${index + 1}` })),
      thresholds: workload.thresholds,
    }),
  );

export type WorkloadInput = z.input<typeof workloadSchema>;

export async function loadWorkload(source: string | WorkloadInput): Promise<Workload> {
  return typeof source === 'string'
    ? readDocument(source, workloadSchema)
    : checkValue(source, workloadSchema, 'workload');
}

/** The text of the flags that change a workload. */
export interface Overrides {
  readonly duration?: string;
  readonly seed?: string;
  readonly threshold?: readonly string[];
}

/** Phases keep their proportions, and thresholds are added to the workload's own. */
export function overridden(workload: Workload, flags: Overrides): Workload {
  const totalMs = checkValue(flags.duration, runDuration.optional(), '--duration') ?? workload.duration;
  const threshold = RUN_THRESHOLDS.superRefine((parsed, context) => {
    for (const { message } of thresholdProblems([parsed], workload.tenants, []))
      context.addIssue({ code: 'custom', message });
  });
  const added = (flags.threshold ?? []).map((text) => checkValue(text, threshold, '--threshold'));
  return {
    ...workload,
    duration: totalMs,
    seed: checkValue(flags.seed, seed.optional(), '--seed') ?? workload.seed,
    phases: workload.phases.map((phase) => ({
      ...phase,
      duration: (phase.duration * totalMs) / workload.duration,
    })),
    thresholds: [...workload.thresholds, ...added],
  };
}
