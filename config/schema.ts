import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import { z } from 'zod';
import { type LogConfig, logSchema } from './log.js';
import {
  type GroupPatch,
  groupSchema,
  type ResourcesPatch,
  resourcesPatchSchema,
  resourcesSchema,
} from './resources.js';
import { shardNameProblem } from './shard-name.js';
import type { ShardOptions, ShardOptionsPatch } from './shard-options.js';
import { shardPathProblems } from './shard-paths.js';
import { count, KIB, MIB, rate, ratio, size } from './units.js';

// An option is listed here only once it has its effect. Its default is in shard-options.ts.
const shardOptionFields = {
  priority: z.enum(['normal', 'high', 'low']),
  weight: ratio(0.01, 10_000),
  group: z.string().nullable(),
  limits: z
    .strictObject({ disk: size(1).nullable(), writeRate: rate().nullable(), cache: size().nullable() })
    .partial(),
  wal: z.enum(['buffered', 'sync', 'none']),
  writeBufferSize: size(KIB),
  compaction: z
    .strictObject({
      style: z.enum(['leveled']),
      targetFileSize: size(KIB),
      levelBaseSize: size(KIB),
    })
    .partial(),
  compression: z.enum(['lz4', 'none']),
  blockSize: size(64, 4 * MIB),
  bloomBitsPerKey: count(0, 40),
} satisfies { [Key in keyof ShardOptions]: z.ZodType<ShardOptionsPatch[Key]> };

export const shardOptionsSchema = z
  .strictObject({
    ...shardOptionFields,
    path: z.never("a path is allowed only in a shard's entry in the config"),
  })
  .partial();

/** A host's config once checked, with absolute paths. */
export interface HostDocument {
  readonly dir: string;
  readonly workers: number;
  readonly log: LogConfig;
  readonly resources: ResourcesPatch;
  readonly groups: ReadonlyMap<string, GroupPatch>;
  readonly defaults: ShardOptionsPatch;
  readonly shards: ReadonlyMap<string, ShardOptionsPatch & { readonly path?: string }>;
}

function defaultWorkers(): number {
  return Math.min(Math.max(availableParallelism() - 1, 1), 8);
}

function folder(baseDir: string): z.ZodType<string> {
  return z.unknown().transform((path, context) => {
    if (typeof path === 'string' && path !== '' && !path.includes('\0')) return resolve(baseDir, path);
    context.addIssue({ code: 'custom', message: 'expected the path of a folder' });
    return z.NEVER;
  });
}

/** Goes through a Map, because `z.record` drops the key `__proto__`. */
function byName<T>(entry: z.ZodType<T>): z.ZodType<Map<string, T>> {
  const name = z.string().superRefine((key, context) => {
    const message = shardNameProblem(key);
    if (message !== undefined) context.addIssue({ code: 'custom', message, params: { isAboutKey: true } });
  });
  const isRecord = (input: unknown): input is object =>
    Object.prototype.toString.call(input) === '[object Object]';
  return z.preprocess(
    (input) => (isRecord(input) ? new Map(Object.entries(input)) : input),
    z.map(name, entry),
  );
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

/** The options of a `createShard` call. */
export function newShardSchema(groups: readonly string[]): z.ZodType<ShardOptionsPatch> {
  return shardOptionsSchema.superRefine(({ group }, context) => {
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
export function tuningSchema(groups: readonly string[]): z.ZodType<Tuning> {
  return z
    .strictObject({
      resources: resourcesPatchSchema.prefault({}),
      groups: byName(groupSchema).prefault({}),
      shards: byName(shardOptionsSchema).prefault({}),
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
      groups: byName(groupSchema).prefault({}),
      defaults: shardOptionsSchema.prefault({}),
      shards: byName(z.strictObject({ ...shardOptionFields, path: folder(baseDir) }).partial()).prefault({}),
      $schema: z.unknown().optional(),
    })
    .superRefine(checkPaths, { when: () => true })
    .superRefine((host, context) => checkGroups(host, [], context), { when: () => true });
}
