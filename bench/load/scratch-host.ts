import { tmpdir } from 'node:os';
import { checkValue } from '../../config/document.js';
import { formatBytes } from '../../config/format-units.js';
import type { HostConfig } from '../../config/host-config.js';
import { configError, describeValue, type KeyPath, type Problem } from '../../config/problems.js';
import { type ResourcesPatch, resolveResources, resourcesSchema } from '../../config/resources.js';
import {
  resolveShardOptions,
  type ShardOptions,
  type ShardOptionsPatch,
} from '../../config/shard-options.js';
import type { HostConfigInput } from '../../shards/index.js';
import { ScratchFolder } from '../common/scratch-folder.js';
import { BUILT_IN_RESOURCES } from './built-in.js';
import { tenantNames } from './tenant-names.js';
import type { Workload } from './workload.js';

export interface ScratchHostConfig extends HostConfigInput {
  /** With every default filled in. */
  readonly shards: Readonly<Record<string, ShardOptions>>;
}

/** Inside the config's `dir`, so that the test runs on the device that the real shards use. */
export function scratchFolderFor(config: HostConfig | undefined): ScratchFolder {
  return new ScratchFolder(config?.dir ?? tmpdir(), 'shardhost-load-');
}

/**
 * A host in `dir` with one empty shard for each tenant. Nothing that leads to the user's data may be
 * copied from `config`, so its fields are picked by name.
 */
export function scratchHostConfig(
  dir: string,
  workload: Workload,
  config: HostConfig | undefined,
): ScratchHostConfig {
  const entries = workload.tenants.flatMap((tenantClass) =>
    tenantNames(tenantClass).map((name) => {
      const options = resolveShardOptions(
        // Removing the scratch folder must remove all that the run wrote.
        { walDir: null },
        config?.shards.get(name)?.options,
        tenantClass.options,
        config?.defaults,
      );
      return [name, options] as const;
    }),
  );
  const shards = Object.fromEntries(entries);
  if (config === undefined) return { dir, shards, resources: BUILT_IN_RESOURCES };
  const { workers, log, monitor, statedResources, groups } = config;
  return {
    dir,
    shards,
    workers,
    log,
    monitor,
    resources: statedResources,
    groups: Object.fromEntries(groups),
  };
}

/** Throws for what the host would refuse at its start or in a later phase. `label` names the pair in messages. */
export function checkFit(workload: Workload, config: HostConfig | undefined, label: string): void {
  const problems: Problem[] = [];
  const groups = new Set(config?.groups.keys());
  const checkGroup = ({ group }: ShardOptionsPatch, path: KeyPath): void => {
    if (typeof group !== 'string' || groups.has(group)) return;
    const known = [...groups].map(describeValue).join(', ') || 'none';
    const message = `found ${describeValue(group)}; expected one of the config's groups, of which it has ${known}`;
    problems.push({ path: [...path, 'group'], message });
  };
  for (const [index, { options }] of workload.tenants.entries())
    checkGroup(options, ['tenants', index, 'options']);
  const patches: ResourcesPatch[] = [
    config?.statedResources ?? checkValue(BUILT_IN_RESOURCES, resourcesSchema, label),
  ];
  for (const [index, { tune }] of workload.phases.entries()) {
    if (tune === undefined) continue;
    const path = ['phases', index, 'tune'];
    for (const name of tune.groups.keys()) groups.add(name);
    for (const [name, options] of tune.shards) checkGroup(options, [...path, 'shards', name]);
    patches.unshift(tune.resources);
    const { blockCache, writeBufferManager } = resolveResources(...patches);
    if (writeBufferManager.chargeToCache && writeBufferManager.limit > blockCache.capacity) {
      const found = `writeBufferManager.limit would be ${formatBytes(writeBufferManager.limit)}`;
      const expected = `expected at most blockCache.capacity (${formatBytes(blockCache.capacity)}) while chargeToCache is true`;
      problems.push({ path: [...path, 'resources'], message: `${found}; ${expected}` });
    }
  }
  if (problems.length > 0) throw configError(label, problems);
}
