import { parseShardOptions } from '../../../config/host-config.js';
import { mergePatches } from '../../../config/patch.js';
import type { FamilyOptionsPatch, ShardOptions, ShardOptionsPatch } from '../../../config/shard-options.js';
import { messageOf, ShardhostError } from '../../../src/errors.js';
import { DEFAULT_FAMILY_NAME } from '../../../src/options.js';
import type { Registry } from '../../caller/registry.js';
import { moduleOf, unknownModule } from '../merge-modules.js';

/** The merge modules that the host's config, its shards, its earlier calls or the present one name. */
export function trustedModules(registry: Registry, given: ShardOptionsPatch): Set<string> {
  const all = [given, registry.settings.config.defaults];
  const holders = all.flatMap((options) => [options, ...Object.values(options.families ?? {})]);
  return new Set([...(registry.mergeModules ?? []), ...holders.flatMap((holder) => moduleOf(holder) ?? [])]);
}

/** A `walDir` is a place on another machine. A group that this host lacks is kept, and has no effect here. */
export function parseStoredOptions(
  registry: Registry,
  name: string,
  { walDir: _, ...stored }: Readonly<Record<string, unknown>>,
): ShardOptionsPatch {
  try {
    return parseShardOptions(stored, name, [String(stored.group)], registry.settings.config.baseDir);
  } catch (error) {
    throw new ShardhostError(
      'UNSUPPORTED',
      `this version cannot use the options in its backup: ${messageOf(error)}`,
    );
  }
}

/** The options for the catalog record of a shard that comes from a remote. `given` are the call's. */
export function arrivingOptions(
  registry: Registry,
  name: string,
  stored: ShardOptionsPatch,
  given: ShardOptionsPatch,
): ShardOptionsPatch {
  const trusted = trustedModules(registry, given);
  const own = mergePatches<ShardOptions>([given, registry.settings.config.shards.get(name)?.options]);
  const vetted = <T extends FamilyOptionsPatch>(
    options: T,
    ours: FamilyOptionsPatch | undefined,
    family: string,
  ): T => {
    const module = moduleOf(options);
    if (module === undefined || trusted.has(module)) return options;
    if (ours?.mergeOperator === undefined) throw unknownModule(module, family);
    return { ...options, mergeOperator: ours.mergeOperator };
  };
  const families = Object.entries(stored.families ?? {}).map(([family, options = {}]) => [
    family,
    vetted(options, own.families?.[family], family),
  ]);
  return mergePatches<ShardOptions>([
    given,
    {
      ...vetted(stored, own, DEFAULT_FAMILY_NAME),
      ...(stored.families && { families: Object.fromEntries(families) }),
    },
  ]);
}
