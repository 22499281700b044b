// Workers load this file, so it must not import zod.

import { type Patch, resolvePatches } from './patch.js';

export type Priority = 'normal' | 'high' | 'low';

/** Sizes are bytes. */
export interface ShardOptions {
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
  readonly writeBufferSize: number;
  readonly compaction: {
    readonly style: 'leveled';
    readonly targetFileSize: number;
    readonly levelBaseSize: number;
  };
  readonly compression: 'lz4' | 'none';
  readonly blockSize: number;
  /** 0 means no filter. */
  readonly bloomBitsPerKey: number;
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
  writeBufferSize: 32 * MIB,
  compaction: { style: 'leveled', targetFileSize: 16 * MIB, levelBaseSize: 64 * MIB },
  compression: 'lz4',
  blockSize: 4 * KIB,
  bloomBitsPerKey: 10,
};

/** Each leaf comes from the first patch that has it, or else from the built-in defaults. */
export function resolveShardOptions(...patches: (ShardOptionsPatch | undefined)[]): ShardOptions {
  return resolvePatches(DEFAULTS, patches);
}

const PRIORITY_FACTORS: Readonly<Record<Priority, number>> = { high: 4, normal: 1, low: 1 / 4 };

/** What a shard counts for wherever a resource is divided. */
export function shareOf({ weight, priority }: ShardOptions): number {
  return weight * PRIORITY_FACTORS[priority];
}
