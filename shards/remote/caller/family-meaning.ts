import { mergePatches } from '../../../config/patch.js';
import {
  type FamilyOptions,
  resolveShardOptions,
  type ShardOptions,
  type ShardOptionsPatch,
} from '../../../config/shard-options.js';
import { ShardhostError } from '../../../src/errors.js';
import { DEFAULT_FAMILY_NAME, declaredPatch } from '../../../src/options.js';
import { optionsFor } from '../../../src/settings/family-settings.js';
import type { ArrivedFamily } from '../thread/assemble.js';

// Some options give data its meaning or can delete it. A family keeps those when it changes hosts.

type Meaning = Pick<FamilyOptions, 'timestamps' | 'mergeOperator'> & {
  readonly compaction: Pick<FamilyOptions['compaction'], 'style' | 'maxSize' | 'ttl'>;
};

function meaningOf(options: ShardOptions, { name, created, hasTimes }: ArrivedFamily): Meaning {
  const { compaction, mergeOperator } = optionsFor(options, name, created);
  const { style, maxSize, ttl } = compaction;
  const timestamps =
    declaredPatch(options, name)?.timestamps ??
    created?.timestamps ??
    (name === DEFAULT_FAMILY_NAME ? options.timestamps : hasTimes);
  return { timestamps, mergeOperator, compaction: { style, maxSize, ttl } };
}

/** Adds what keeps the host's `defaults.families` from changing the families that `options` come with. */
export function shieldedFrom(
  defaults: ShardOptionsPatch,
  options: ShardOptionsPatch,
  families: readonly ArrivedFamily[],
): ShardOptionsPatch {
  const pins = families
    .filter(({ name }) => Object.hasOwn(defaults.families ?? {}, name))
    .map((family) => [family.name, meaningOf(resolveShardOptions(options), family)]);
  return pins.length === 0
    ? options
    : mergePatches<ShardOptions>([options, { families: Object.fromEntries(pins) }]);
}

type Clash = readonly [key: string, there: unknown, here: unknown];

function meaningClash(there: Meaning, here: Meaning, { hasTimes }: ArrivedFamily): Clash | undefined {
  if (here.timestamps !== there.timestamps && here.timestamps !== hasTimes)
    return ['timestamps', there.timestamps, here.timestamps];
  // Each host has its own copy of a module.
  const kindOf = ({ mergeOperator }: Meaning): string =>
    typeof mergeOperator === 'string' ? mergeOperator : mergeOperator === null ? 'none' : 'module';
  return there.mergeOperator === null || kindOf(there) === kindOf(here)
    ? undefined
    : ['mergeOperator', there.mergeOperator, here.mergeOperator];
}

/** Only FIFO deletes by size or age. */
function retentionClash({ compaction: there }: Meaning, { compaction: here }: Meaning): Clash | undefined {
  if (here.style !== 'fifo') return undefined;
  if (there.style !== 'fifo') return ['compaction.style', there.style, here.style];
  if (here.maxSize < there.maxSize) return ['compaction.maxSize', there.maxSize, here.maxSize];
  return here.ttl !== null && (there.ttl === null || here.ttl < there.ttl)
    ? ['compaction.ttl', there.ttl, here.ttl]
    : undefined;
}

/** Throws if `here` would misread the family, or delete more of it than the backup's options or the call's ask. */
export function checkMeaning(
  family: ArrivedFamily,
  stored: ShardOptionsPatch,
  given: ShardOptionsPatch,
  here: ShardOptions,
): void {
  const ours = meaningOf(here, family);
  const clash =
    meaningClash(meaningOf(resolveShardOptions(stored), family), ours, family) ??
    retentionClash(meaningOf(resolveShardOptions(given, stored), family), ours);
  if (clash === undefined) return;
  const [key, before, after] = clash;
  const whose = family.name === DEFAULT_FAMILY_NAME ? 'it' : `its family ${JSON.stringify(family.name)}`;
  throw new ShardhostError(
    'CONFIG_INVALID',
    `${whose} was stored with ${key} ${JSON.stringify(before)} and would have ${JSON.stringify(after)} here, which could lose or misread its data. State the same in the shard's entry in the config and in the call's options`,
  );
}
