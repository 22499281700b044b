// Workers load this file, so it must not import zod.

import { type Patch, resolvePatches } from './patch.js';

export type Priority = 'normal' | 'high' | 'low';

/** The options of one column family. Sizes are bytes. */
export interface FamilyOptions {
  readonly writeBufferSize: number;
  readonly memtable: 'skipList' | 'hashSkipList' | 'hashLinkList' | 'vector';
  readonly compaction: {
    readonly style: 'leveled' | 'universal' | 'fifo';
    readonly targetFileSize: number;
    readonly levelBaseSize: number;
    readonly dynamicLevels: boolean;
    readonly maxSize: number;
    /** Milliseconds. */
    readonly ttl: number | null;
  };
  readonly compression: 'lz4' | 'none' | 'snappy' | 'zlib' | 'zstd';
  /** 0 means no dictionary. */
  readonly dictionarySize: number;
  readonly blockSize: number;
  /** 0 means no filter. */
  readonly bloomBitsPerKey: number;
  readonly partitioned: boolean;
  /** 0 means that keys have no prefix. */
  readonly prefixLength: number;
  /** A module's path is absolute. */
  readonly mergeOperator: 'uint64add' | 'stringappend' | 'max' | { readonly module: string } | null;
  readonly timestamps: boolean;
  readonly remoteLastLevel: boolean;
}

export type FamilyOptionsPatch = Patch<FamilyOptions>;

/** Its family options are those of the default family, and the others start from them. */
export interface ShardOptions extends FamilyOptions {
  readonly priority: Priority;
  readonly weight: number;
  readonly group: string | null;
  /** `null` is no limit. */
  readonly limits: {
    readonly disk: number | null;
    readonly writeRate: number | null;
    readonly cache: number | null;
  };
  readonly wal: 'buffered' | 'sync' | 'none';
  /** Absolute. */
  readonly walDir: string | null;
  readonly maxTotalWalSize: number | null;
  readonly totalWriteBufferSize: number | null;
  readonly directIo: boolean;
  /** Look names up with `Object.hasOwn`: they are the user's. */
  readonly families: Readonly<Record<string, FamilyOptionsPatch>>;
}

export type ShardOptionsPatch = Patch<ShardOptions>;

const KIB = 1024;
const MIB = 1024 * KIB;

const DEFAULTS: ShardOptions = {
  priority: 'normal',
  weight: 1,
  group: null,
  limits: { disk: null, writeRate: null, cache: null },
  wal: 'buffered',
  walDir: null,
  maxTotalWalSize: null,
  totalWriteBufferSize: null,
  directIo: false,
  families: {},
  writeBufferSize: 32 * MIB,
  memtable: 'skipList',
  compaction: {
    style: 'leveled',
    targetFileSize: 16 * MIB,
    levelBaseSize: 64 * MIB,
    dynamicLevels: true,
    maxSize: 1024 * MIB,
    ttl: null,
  },
  compression: 'lz4',
  dictionarySize: 0,
  blockSize: 4 * KIB,
  bloomBitsPerKey: 10,
  partitioned: false,
  prefixLength: 0,
  mergeOperator: null,
  timestamps: false,
  remoteLastLevel: false,
};

/** Each leaf comes from the first patch that has it, or else from the built-in defaults. */
export function resolveShardOptions(...patches: (ShardOptionsPatch | undefined)[]): ShardOptions {
  return resolvePatches(DEFAULTS, patches);
}

/** Each leaf comes from the family's own options, or else from its shard's. */
export function resolveFamilyOptions(family: FamilyOptionsPatch, shard: ShardOptions): FamilyOptions {
  const {
    priority,
    weight,
    group,
    limits,
    wal,
    walDir,
    maxTotalWalSize,
    totalWriteBufferSize,
    directIo,
    families,
    ...inherited
  } = shard;
  return resolvePatches<FamilyOptions>(inherited, [family]);
}

const PRIORITY_FACTORS: Readonly<Record<Priority, number>> = { high: 4, normal: 1, low: 1 / 4 };

/** What a shard counts for wherever a resource is divided. */
export function shareOf({ weight, priority }: ShardOptions): number {
  return weight * PRIORITY_FACTORS[priority];
}
