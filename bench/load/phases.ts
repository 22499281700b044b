import { z } from 'zod';
import { mergePatches } from '../../config/patch.js';
import type { KeyPath, Problem } from '../../config/problems.js';
import { groupSchema, resourcesPatchSchema } from '../../config/resources.js';
import { shardNameProblem } from '../../config/shard-name.js';
import type { ShardOptions, ShardOptionsPatch } from '../../config/shard-options.js';
import { byName, shardSchema } from '../../config/shard-schema.js';
import { duration } from '../../config/units.js';
import { type NamedClass, suggestClass, tenantsByName } from './tenant-names.js';
import { PHASE_THRESHOLDS, thresholdProblems } from './threshold.js';

export const MAX_DURATION_MS = 7 * 24 * 3_600_000;

const tuneSchema = z.strictObject({
  resources: resourcesPatchSchema.prefault({}),
  groups: byName(groupSchema, shardNameProblem).prefault({}),
  shards: byName(shardSchema(process.cwd()), shardNameProblem).prefault({}),
});

export const phaseSchema = z.strictObject({
  name: z.string().min(1).optional(),
  duration: duration(1, MAX_DURATION_MS),
  start: z.array(z.string()).default([]),
  stop: z.array(z.string()).default([]),
  tune: tuneSchema.optional(),
  thresholds: z.array(PHASE_THRESHOLDS).default([]),
});

type StatedPhase = Readonly<z.output<typeof phaseSchema>>;
export type Phase = StatedPhase & { readonly name: string };
export type PhaseTuning = z.output<typeof tuneSchema>;

const SET_AT_THE_START = "expected only in the class's options, since it decides what the stored data means";

function untunable(options: ShardOptionsPatch, path: KeyPath): Problem[] {
  const problems: Problem[] = [];
  if (options.walDir !== undefined)
    problems.push({
      path: [...path, 'walDir'],
      message: 'expected none: a load test keeps its logs in its own folder',
    });
  for (const key of ['timestamps', 'mergeOperator'] as const) {
    if (options[key] !== undefined) problems.push({ path: [...path, key], message: SET_AT_THE_START });
    for (const [name, family] of Object.entries(options.families ?? {})) {
      if (family?.[key] !== undefined)
        problems.push({ path: [...path, 'families', name, key], message: SET_AT_THE_START });
    }
  }
  return problems;
}

/** What the schema of one phase cannot see. The paths start at the workload. */
export function phaseProblems(phases: readonly StatedPhase[], classes: readonly NamedClass[]): Problem[] {
  const known = tenantsByName(classes);
  const unknown = (name: string, path: KeyPath): Problem[] =>
    known.has(name)
      ? []
      : [{ path, message: `expected the name of a class or a tenant; ${suggestClass(name, classes)}` }];
  return phases.flatMap(({ start, stop, tune, thresholds }, index) => {
    const path = ['phases', index];
    const both = stop.flatMap((name, at) =>
      start.includes(name)
        ? { path: [...path, 'stop', at], message: 'expected in start or in stop, not both' }
        : [],
    );
    return [
      ...start.flatMap((name, at) => unknown(name, [...path, 'start', at])),
      ...stop.flatMap((name, at) => unknown(name, [...path, 'stop', at])),
      ...both,
      ...[...(tune?.shards ?? [])].flatMap(([name, options]) => {
        const entry = [...path, 'tune', 'shards', name];
        return [...unknown(name, entry), ...untunable(options, entry)];
      }),
      ...thresholdProblems(thresholds, classes, [...path, 'thresholds']),
    ];
  });
}

/**
 * The tenants that run in each phase. One that is first named in a `start` waits for it, and the others
 * run from the beginning. Within a phase `stop` wins, so a class can start without one of its tenants.
 */
export function runningTenants(
  phases: readonly StatedPhase[],
  classes: readonly NamedClass[],
): Set<string>[] {
  const known = tenantsByName(classes);
  const expand = (names: readonly string[]): string[] => names.flatMap((name) => known.get(name) ?? []);
  const running = new Set(expand(classes.map(({ name }) => name)));
  for (const { start, stop } of phases.toReversed()) {
    for (const name of expand(stop)) running.add(name);
    for (const name of expand(start)) running.delete(name);
  }
  return phases.map(({ start, stop }) => {
    for (const name of expand(start)) running.add(name);
    for (const name of expand(stop)) running.delete(name);
    return new Set(running);
  });
}

/** A class's name stands for each of its tenants. A tenant's own entry is laid over that of its class. */
export function tunedShards(
  tune: PhaseTuning,
  classes: readonly NamedClass[],
): Map<string, ShardOptionsPatch> {
  const known = tenantsByName(classes);
  const patches = new Map<string, ShardOptionsPatch>();
  for (const [name, patch] of tune.shards) {
    for (const tenant of known.get(name) ?? [])
      patches.set(tenant, mergePatches<ShardOptions>([tune.shards.get(tenant), patch, patches.get(tenant)]));
  }
  return patches;
}
