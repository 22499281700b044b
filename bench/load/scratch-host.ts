import { tmpdir } from 'node:os';
import type { HostConfig } from '../../config/host-config.js';
import { resolveShardOptions } from '../../config/shard-options.js';
import type { HostConfigInput } from '../../shards/index.js';
import { ScratchFolder } from '../common/scratch-folder.js';
import { BUILT_IN_RESOURCES } from './built-in.js';
import { tenantNames, type Workload } from './workload.js';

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
): HostConfigInput {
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
  const { workers, log, statedResources, groups } = config;
  return { dir, shards, workers, log, resources: statedResources, groups: Object.fromEntries(groups) };
}
