import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf, ShardhostError } from '../src/errors.js';
import { findContradictions } from './contradictions.js';
import { checkValue, readLocatedDocument } from './document.js';
import type { LogConfig, LogInput } from './log.js';
import { describeProblems, describeValue } from './problems.js';
import type { RemoteConfig } from './remote-url.js';
import {
  type GroupInput,
  type GroupPatch,
  type ResourcesConfig,
  type ResourcesInput,
  type ResourcesPatch,
  resolveResources,
} from './resources.js';
import { hostSchema, newShardSchema } from './schema.js';
import type { FamilyOptionsPatch, ShardOptionsPatch } from './shard-options.js';
import { familySchema, type ShardOptionsInput } from './shard-schema.js';

/** A host's config as users write it. */
export interface HostConfigInput {
  /** The host's folder. A relative path starts at the config file, or at the working directory. */
  readonly dir: string;
  /** Threads that serve shards. By default one fewer than the cores, from 1 to 8. */
  readonly workers?: number | string;
  /** `{ level }`, by default `warn`, or a pino logger of your own. */
  readonly log?: LogInput;
  /** The budget that all shards share. */
  readonly resources?: ResourcesInput;
  /** Limits of their own, within the host's, for the shards that name a `group`. */
  readonly groups?: Readonly<Record<string, GroupInput>>;
  /** Options for every shard that does not set its own. */
  readonly defaults?: ShardOptionsInput;
  /** Shards by name. `path` keeps one in a folder of your choice. */
  readonly shards?: Readonly<Record<string, ShardOptionsInput & { readonly path?: string }>>;
  /** Serves metrics and a live page on loopback. Port 0 takes a free one. */
  readonly monitor?: { readonly port?: number | string };
  /** The store for backups and moves: `s3://bucket/prefix`, a `file:` URL or the path of a folder. */
  readonly remote?: { readonly url: string };
  /** Ignored. */
  readonly $schema?: string;
}

/** A change to a running host. `null` lifts a limit, or takes a shard out of its group. */
export interface TuningInput extends Pick<HostConfigInput, 'resources' | 'groups'> {
  readonly shards?: Readonly<Record<string, ShardOptionsInput>>;
}

export interface DeclaredShard {
  /** Absolute. */
  readonly path?: string;
  readonly options: ShardOptionsPatch;
}

export interface HostConfig {
  /** Where relative paths start, also those given to calls later. */
  readonly baseDir: string;
  /** Absolute. */
  readonly dir: string;
  readonly workers: number;
  readonly log: LogConfig;
  readonly monitor: { readonly port: number } | undefined;
  readonly remote: RemoteConfig | undefined;
  readonly resources: ResourcesConfig;
  /** Without the defaults, some of which follow other values when those are tuned. */
  readonly statedResources: ResourcesPatch;
  readonly groups: ReadonlyMap<string, GroupPatch>;
  readonly defaults: ShardOptionsPatch;
  readonly shards: ReadonlyMap<string, DeclaredShard>;
  /** Limits that contradict each other without stopping the host, each with its place and cause. */
  readonly warnings: readonly string[];
}

function pathOf(url: URL): string {
  try {
    return fileURLToPath(url);
  } catch (error) {
    throw new ShardhostError('CONFIG_INVALID', `${url}: ${messageOf(error)}`, { cause: error });
  }
}

/** `source` is a JSON file's path or URL, or the same content as an object. */
export async function loadHostConfig(source: string | URL | HostConfigInput): Promise<HostConfig> {
  const file = source instanceof URL ? pathOf(source) : source;
  const isFile = typeof file === 'string' && file !== '';
  const baseDir = isFile ? dirname(resolve(file)) : process.cwd();
  const located = isFile ? await readLocatedDocument(file, hostSchema(baseDir)) : undefined;
  const document = located?.value ?? checkValue(source, hostSchema(baseDir), 'config');
  const contradictions = findContradictions(document).map((found) => ({
    ...found,
    line: located?.lineOf(found.path),
  }));
  const { dir, workers, log, monitor, remote, resources, groups, defaults, shards: entries } = document;
  const shards = new Map<string, DeclaredShard>();
  for (const [name, { path, ...options }] of entries) {
    shards.set(name, path === undefined ? { options } : { path, options });
  }
  return {
    baseDir,
    dir,
    workers,
    log,
    monitor,
    remote,
    resources: resolveResources(resources),
    statedResources: resources,
    groups,
    defaults,
    shards,
    warnings: describeProblems(isFile ? file : 'config', contradictions),
  };
}

/** Checks the options of a `createShard` call. */
export function parseShardOptions(
  input: unknown,
  shardName: string,
  groups: readonly string[] = [],
  baseDir: string = process.cwd(),
): ShardOptionsPatch {
  if (input === undefined) return {};
  return checkValue(input, newShardSchema(groups, baseDir), `options of shard ${describeValue(shardName)}`);
}

/** Checks the options of a `createFamily` call. */
export function parseFamilyOptions(input: unknown, familyName: string, baseDir: string): FamilyOptionsPatch {
  if (input === undefined) return {};
  return checkValue(input, familySchema(baseDir), `options of family ${describeValue(familyName)}`);
}
