// From a checked config back to one that `openHost` takes. Paths are absolute, and amounts plain numbers.

import type { HostConfig, HostConfigInput } from './host-config.js';
import { resolveGroup } from './resources.js';
import { resolveFamilyOptions, resolveShardOptions, type ShardOptions } from './shard-options.js';
import type { ShardOptionsInput } from './shard-schema.js';

function byName<From, To>(
  entries: Iterable<[string, From]>,
  convert: (entry: From) => To,
): Record<string, To> {
  return Object.fromEntries([...entries].map(([name, entry]) => [name, convert(entry)]));
}

/** The same host, with only the options that the config states. */
export function statedConfig(config: HostConfig): HostConfigInput {
  return {
    dir: config.dir,
    workers: config.workers,
    log: config.log,
    resources: config.statedResources,
    groups: Object.fromEntries(config.groups),
    defaults: config.defaults as ShardOptionsInput,
    shards: byName(config.shards, ({ path, options }) => ({ path, ...(options as ShardOptionsInput) })),
    monitor: config.monitor,
    remote: config.remote,
  };
}

function withCompleteFamilies(shard: ShardOptions): ShardOptions {
  const families = byName(Object.entries(shard.families), (family) => resolveFamilyOptions(family, shard));
  return { ...shard, families };
}

/** With every default filled in. The families of `defaults` stay as stated, as they inherit from each shard. */
export function completeConfig(config: HostConfig): HostConfigInput {
  return {
    ...statedConfig(config),
    resources: config.resources,
    groups: byName(config.groups, (group) => ({ resources: resolveGroup(group) })),
    defaults: resolveShardOptions(config.defaults) as ShardOptionsInput,
    shards: byName(config.shards, ({ path, options }) => ({
      path,
      ...(withCompleteFamilies(resolveShardOptions(options, config.defaults)) as ShardOptionsInput),
    })),
  };
}
