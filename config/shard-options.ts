// Workers load this file, so it must not import zod.

export type Priority = 'normal' | 'high' | 'low';

/** Sizes are bytes. */
export interface ShardOptions {
  readonly priority: Priority;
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

type Patch<T> = { readonly [Key in keyof T]?: T[Key] extends object ? Patch<T[Key]> : T[Key] };

export type ShardOptionsPatch = Patch<ShardOptions>;

const KIB = 1024;
const MIB = 1024 * KIB;

const DEFAULTS: ShardOptions = {
  priority: 'normal',
  wal: 'buffered',
  writeBufferSize: 32 * MIB,
  compaction: { style: 'leveled', targetFileSize: 16 * MIB, levelBaseSize: 64 * MIB },
  compression: 'lz4',
  blockSize: 4 * KIB,
  bloomBitsPerKey: 10,
};

type Tree = Readonly<Record<string, unknown>>;

function resolve(fallback: unknown, candidates: readonly unknown[]): unknown {
  if (typeof fallback !== 'object' || fallback === null) {
    return candidates.find((candidate) => candidate !== undefined) ?? fallback;
  }
  const resolved: Record<string, unknown> = {};
  for (const [key, inner] of Object.entries(fallback)) {
    const innerCandidates = candidates.map((candidate) => (candidate as Tree | undefined)?.[key]);
    resolved[key] = resolve(inner, innerCandidates);
  }
  return resolved;
}

/** Each leaf comes from the first patch that has it, or else from the built-in defaults. */
export function resolveShardOptions(...patches: (ShardOptionsPatch | undefined)[]): ShardOptions {
  return resolve(DEFAULTS, patches) as ShardOptions;
}
