import { availableParallelism } from 'node:os';
import { z } from 'zod';
import { type LogConfig, logSchema } from './log.js';
import { type RemoteConfig, remoteSchema } from './remote-url.js';
import {
  type GroupPatch,
  groupSchema,
  type ResourcesPatch,
  resourcesPatchSchema,
  resourcesSchema,
} from './resources.js';
import { shardNameProblem } from './shard-name.js';
import type { ShardOptionsPatch } from './shard-options.js';
import { shardPathProblems } from './shard-paths.js';
import { byName, folder, shardFields, shardSchema } from './shard-schema.js';
import { count } from './units.js';

/** A host's config once checked, with absolute paths. */
export interface HostDocument {
  readonly dir: string;
  readonly workers: number;
  readonly log: LogConfig;
  readonly monitor?: { readonly port: number };
  readonly remote?: RemoteConfig;
  readonly resources: ResourcesPatch;
  readonly groups: ReadonlyMap<string, GroupPatch>;
  readonly defaults: ShardOptionsPatch;
  readonly shards: ReadonlyMap<string, ShardOptionsPatch & { readonly path?: string }>;
}

export const DEFAULT_MONITOR_PORT = 9464;

function defaultWorkers(): number {
  return Math.min(Math.max(availableParallelism() - 1, 1), 8);
}

/** Runs beside other problems too, so any part of `host` may be invalid. */
function checkPaths(host: Partial<HostDocument> | undefined, context: z.RefinementCtx): void {
  if (!(host?.shards instanceof Map)) return;
  const paths = new Map<string, string>();
  for (const [name, entry] of host.shards) {
    if (typeof entry?.path === 'string') paths.set(name, entry.path);
  }
  for (const { path, message } of shardPathProblems(
    typeof host.dir === 'string' ? host.dir : undefined,
    paths,
  )) {
    context.addIssue({ code: 'custom', path: [...path], message });
  }
}

/** What is wrong with a shard's `group`, if anything. */
function groupProblem(group: unknown, groups: readonly string[]): string | undefined {
  if (typeof group !== 'string' || groups.includes(group)) return undefined;
  const names = groups.map((name) => JSON.stringify(name)).join(', ');
  return `expected the name of an entry in groups, which has ${names || 'none'}`;
}

/** Runs beside other problems too, so any part of `host` may be invalid. */
function checkGroups(
  host: Partial<HostDocument> | undefined,
  known: readonly string[],
  context: z.RefinementCtx,
): void {
  if (!(host?.groups instanceof Map)) return;
  const groups = [...known, ...host.groups.keys()];
  const check = (options: ShardOptionsPatch | undefined, ...path: string[]): void => {
    const message = groupProblem(options?.group, groups);
    if (message !== undefined) context.addIssue({ code: 'custom', path: [...path, 'group'], message });
  };
  check(host.defaults, 'defaults');
  if (host.shards instanceof Map) for (const [name, entry] of host.shards) check(entry, 'shards', name);
}

export const NEEDS_REMOTE =
  'expected false, since the config has no remote. Add one, such as "remote": { "url": "./remote" }';

/** The keys in `options` that ask for a remote. Any part of `options` may be invalid. */
export function pathsNeedingRemote(options: ShardOptionsPatch | undefined): string[][] {
  const families =
    options?.families instanceof Map ? [...options.families] : Object.entries(options?.families ?? {});
  return [
    ...(options?.remoteLastLevel === true ? [['remoteLastLevel']] : []),
    ...families.flatMap(([name, family]) =>
      family?.remoteLastLevel === true ? [['families', name, 'remoteLastLevel']] : [],
    ),
  ];
}

function checkRemote(host: Partial<HostDocument> | undefined, context: z.RefinementCtx): void {
  if (host?.remote !== undefined) return;
  const check = (options: ShardOptionsPatch | undefined, ...place: string[]): void => {
    for (const path of pathsNeedingRemote(options))
      context.addIssue({ code: 'custom', path: [...place, ...path], message: NEEDS_REMOTE });
  };
  check(host?.defaults, 'defaults');
  if (host?.shards instanceof Map) for (const [name, entry] of host.shards) check(entry, 'shards', name);
}

/** The options of a `createShard` call. */
export function newShardSchema(groups: readonly string[], baseDir: string): z.ZodType<ShardOptionsPatch> {
  return shardSchema(baseDir).superRefine(({ group }, context) => {
    const message = groupProblem(group, groups);
    if (message !== undefined) context.addIssue({ code: 'custom', path: ['group'], message });
  });
}

/** The argument of `tune()`, once checked. */
export interface Tuning {
  readonly resources: ResourcesPatch;
  readonly groups: ReadonlyMap<string, GroupPatch>;
  readonly shards: ReadonlyMap<string, ShardOptionsPatch>;
}

/** `groups` are those that the host has already. */
export function tuningSchema(groups: readonly string[], baseDir: string): z.ZodType<Tuning> {
  return z
    .strictObject({
      resources: resourcesPatchSchema.prefault({}),
      groups: byName(groupSchema, shardNameProblem).prefault({}),
      shards: byName(shardSchema(baseDir), shardNameProblem).prefault({}),
    })
    .superRefine((tuning, context) => checkGroups(tuning, groups, context), { when: () => true });
}

/** Relative paths start at `baseDir`. */
export function hostSchema(baseDir: string): z.ZodType<HostDocument> {
  return z
    .strictObject({
      dir: folder(baseDir),
      workers: count(1, 64).default(defaultWorkers),
      log: logSchema.prefault({}),
      resources: resourcesSchema.prefault({}),
      groups: byName(groupSchema, shardNameProblem).prefault({}),
      defaults: shardSchema(baseDir).prefault({}),
      shards: byName(
        z.strictObject({ ...shardFields(baseDir), path: folder(baseDir) }).partial(),
        shardNameProblem,
      ).prefault({}),
      monitor: z.strictObject({ port: count(0, 65_535).default(DEFAULT_MONITOR_PORT) }).optional(),
      remote: remoteSchema(baseDir).optional(),
      $schema: z.unknown().optional(),
    })
    .superRefine(checkPaths, { when: () => true })
    .superRefine(checkRemote, { when: () => true })
    .superRefine((host, context) => checkGroups(host, [], context), { when: () => true });
}
