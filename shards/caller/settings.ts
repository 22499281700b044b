import { formatBytes } from '../../config/format-units.js';
import type { HostConfig } from '../../config/host-config.js';
import { mergePatches } from '../../config/patch.js';
import {
  type GroupPatch,
  type GroupResources,
  type ResourcesConfig,
  type ResourcesPatch,
  resolveGroup,
  resolveResources,
} from '../../config/resources.js';
import type { Tuning } from '../../config/schema.js';
import {
  type FamilyOptionsPatch,
  resolveShardOptions,
  type ShardOptions,
  type ShardOptionsPatch,
  shareOf,
} from '../../config/shard-options.js';
import { Field, type Ledger, type Owner } from '../../resource/ledger.js';
import { ShardhostError } from '../../src/errors.js';

/** The config with every `tune()` so far laid over it. A change makes a new one. */
export class Settings {
  readonly resources: ResourcesConfig;
  readonly groups: ReadonlyMap<string, GroupResources>;

  constructor(
    readonly config: HostConfig,
    private readonly statedResources: ResourcesPatch = config.statedResources,
    private readonly statedGroups: ReadonlyMap<string, GroupPatch> = config.groups,
    private readonly tunedShards: ReadonlyMap<string, ShardOptionsPatch> = new Map(),
  ) {
    this.resources = resolveResources(statedResources);
    this.groups = new Map([...statedGroups].map(([name, patch]) => [name, resolveGroup(patch)]));
  }

  /** The memory that the arena must have. */
  get arenaBytes(): number {
    const { blockCache, writeBufferManager } = this.resources;
    return blockCache.capacity + (writeBufferManager.chargeToCache ? 0 : writeBufferManager.limit);
  }

  /** Throws if the result would contradict itself. */
  tuned(tuning: Tuning): Settings {
    const next = new Settings(
      this.config,
      mergePatches<ResourcesConfig>([tuning.resources, this.statedResources]),
      layOver(this.statedGroups, tuning.groups),
      layOver(this.tunedShards, tuning.shards),
    );
    const { blockCache, writeBufferManager } = next.resources;
    if (writeBufferManager.chargeToCache && writeBufferManager.limit > blockCache.capacity) {
      const found = `resources.writeBufferManager.limit would be ${formatBytes(writeBufferManager.limit)}`;
      const expected = `expected at most blockCache.capacity (${formatBytes(blockCache.capacity)}) while chargeToCache is true`;
      throw new ShardhostError('CONFIG_INVALID', `tune(): ${found}; ${expected}`);
    }
    return next;
  }

  /** A shard made later under the same name starts afresh. */
  without(shard: string): Settings {
    if (!this.tunedShards.has(shard)) return this;
    const others = new Map([...this.tunedShards].filter(([name]) => name !== shard));
    return new Settings(this.config, this.statedResources, this.statedGroups, others);
  }

  optionsOf(shard: string, created: ShardOptionsPatch): ShardOptions {
    const { shards, defaults } = this.config;
    return resolveShardOptions(this.tunedShards.get(shard), shards.get(shard)?.options, created, defaults);
  }

  /**
   * The options that go with a shard to another host: all that were stated, but for `walDir` and what `tune()`
   * has set. Those that give data its meaning or can delete it go as they are in force, stated or not.
   */
  portableOptionsOf(shard: string, created: ShardOptionsPatch): ShardOptionsPatch {
    const { shards, defaults } = this.config;
    const meaningOf = ({
      mergeOperator,
      timestamps,
      compaction,
    }: FamilyOptionsPatch = {}): FamilyOptionsPatch => ({
      mergeOperator,
      timestamps,
      compaction: compaction && { style: compaction.style, maxSize: compaction.maxSize, ttl: compaction.ttl },
    });
    const tuned = this.tunedShards.get(shard);
    const families =
      tuned?.families &&
      Object.fromEntries(Object.entries(tuned.families).map(([name, patch]) => [name, meaningOf(patch)]));
    const { walDir: _, ...options } = mergePatches<ShardOptions>([
      { ...meaningOf(this.optionsOf(shard, created)), families },
      shards.get(shard)?.options,
      created,
      defaults,
    ]);
    return options;
  }
}

function layOver<T extends object>(
  base: ReadonlyMap<string, T>,
  changes: ReadonlyMap<string, T>,
): Map<string, T> {
  const merged = new Map(base);
  for (const [name, change] of changes) merged.set(name, mergePatches<object>([change, base.get(name)]) as T);
  return merged;
}

const NONE = Number.POSITIVE_INFINITY;

/** For the host's row or a group's. */
export function enterPoolLimits(
  ledger: Ledger,
  row: Owner,
  limits: GroupResources | ResourcesConfig,
  isCharged: boolean,
): void {
  const capacity = limits.blockCache.capacity ?? NONE;
  const writeBufferLimit = limits.writeBufferManager.limit ?? (isCharged ? capacity / 2 : NONE);
  ledger.set(row, Field.cacheLimit, capacity);
  if ('compressedCapacity' in limits.blockCache)
    ledger.set(row, Field.compressedLimit, limits.blockCache.compressedCapacity);
  ledger.set(row, Field.chargesMemtables, Number(isCharged));
  ledger.set(
    row,
    Field.writeBufferLimit,
    isCharged ? Math.min(writeBufferLimit, capacity) : writeBufferLimit,
  );
  ledger.set(row, Field.threadLimit, limits.compactionPool.threads ?? NONE);
  ledger.set(row, Field.ioRate, limits.compactionIo.rate ?? NONE);
  ledger.set(row, Field.deletionRate, limits.deletion.rate ?? NONE);
  ledger.set(row, Field.diskLimit, limits.disk.limit ?? NONE);
  ledger.set(row, Field.openFilesLimit, limits.openFiles.limit ?? NONE);
}

export function enterShardLimits(ledger: Ledger, row: Owner, options: ShardOptions): void {
  ledger.set(row, Field.weight, shareOf(options));
  ledger.set(row, Field.cacheLimit, options.limits.cache ?? NONE);
  ledger.set(row, Field.diskLimit, options.limits.disk ?? NONE);
}
