import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { z } from 'zod';
import { formatBytes } from './format-units.js';
import { type Patch, resolvePatches } from './patch.js';
import { count, GIB, KIB, MIB, rate, size } from './units.js';

/** Sizes are bytes, and rates bytes a second. `null` is no limit. */
export interface ResourcesConfig {
  readonly blockCache: {
    readonly capacity: number;
    readonly policy: 'lru' | 'clock';
    /** Beside `capacity`. 0 is off. */
    readonly compressedCapacity: number;
  };
  readonly writeBufferManager: { readonly limit: number; readonly chargeToCache: boolean };
  readonly compactionPool: { readonly threads: number };
  readonly compactionIo: { readonly rate: number | null };
  readonly deletion: { readonly rate: number };
  readonly disk: { readonly limit: number | null };
  readonly openFiles: { readonly limit: number };
}

export type ResourcesPatch = Patch<ResourcesConfig>;

/** A group's own limits, within the host's. */
export interface GroupResources {
  readonly blockCache: { readonly capacity: number | null };
  readonly writeBufferManager: { readonly limit: number | null };
  readonly compactionPool: { readonly threads: number | null };
  readonly compactionIo: { readonly rate: number | null };
  readonly deletion: { readonly rate: number | null };
  readonly disk: { readonly limit: number | null };
  readonly openFiles: { readonly limit: number | null };
}

export interface GroupPatch {
  readonly resources?: Patch<GroupResources>;
}

const DEFAULT_CAPACITY = 256 * MIB;
const MAX_MEMORY = 32 * GIB;
const MIN_COMPRESSED_CAPACITY = 128 * KIB;
const MIN_OPEN_FILES = 32;
/** Where the system does not say what the process may open. */
const FALLBACK_OPEN_FILES = 4096;

function defaultThreads(): number {
  return Math.min(Math.max(Math.floor(availableParallelism() / 2), 1), 8);
}

/** Half of what the process may open, which leaves the rest to the program around the host. */
function defaultOpenFiles(): number {
  try {
    const allowed = Number(/^Max open files\s+(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1]);
    return Math.min(Math.max(Math.floor(allowed / 2), MIN_OPEN_FILES), 16_384) || FALLBACK_OPEN_FILES;
  } catch {
    return FALLBACK_OPEN_FILES;
  }
}

const capacity = size(MIB, MAX_MEMORY);
const compressedCapacity = size(0, MAX_MEMORY).refine(
  (bytes) => bytes === 0 || bytes >= MIN_COMPRESSED_CAPACITY,
  `expected 0, or at least ${formatBytes(MIN_COMPRESSED_CAPACITY)}`,
);
const writeBufferLimit = size(64 * KIB, MAX_MEMORY);
const threads = count(1, 64);
const diskLimit = size(1);

const section = <Shape extends z.ZodRawShape>(shape: Shape) => z.strictObject(shape).partial();

export const resourcesPatchSchema = section({
  blockCache: section({ capacity, policy: z.enum(['lru', 'clock']), compressedCapacity }),
  writeBufferManager: section({ limit: writeBufferLimit, chargeToCache: z.boolean() }),
  compactionPool: section({ threads }),
  compactionIo: section({ rate: rate().nullable() }),
  deletion: section({ rate: rate() }),
  disk: section({ limit: diskLimit.nullable() }),
  openFiles: section({ limit: count(MIN_OPEN_FILES) }),
});

export const groupSchema = section({
  resources: section({
    blockCache: section({ capacity: size(128 * KIB, MAX_MEMORY).nullable() }),
    writeBufferManager: section({ limit: writeBufferLimit.nullable() }),
    compactionPool: section({ threads: threads.nullable() }),
    compactionIo: section({ rate: rate().nullable() }),
    deletion: section({ rate: rate().nullable() }),
    disk: section({ limit: diskLimit.nullable() }),
    openFiles: section({ limit: count(8).nullable() }),
  }),
});

/** Runs beside other problems too, so any part of `resources` may be invalid. */
function checkLimitFits(resources: ResourcesPatch | undefined, context: z.RefinementCtx): void {
  const capacity = resources?.blockCache?.capacity;
  const { limit, chargeToCache = true } = resources?.writeBufferManager ?? {};
  if (typeof capacity !== 'number' || typeof limit !== 'number') return;
  if (chargeToCache !== true || limit <= capacity) return;
  context.addIssue({
    code: 'custom',
    path: ['writeBufferManager', 'limit'],
    message: `expected at most blockCache.capacity (${formatBytes(capacity)}) while chargeToCache is true`,
  });
}

export const resourcesSchema = resourcesPatchSchema.superRefine(checkLimitFits, { when: () => true });

export type ResourcesInput = z.input<typeof resourcesSchema>;
export type GroupInput = z.input<typeof groupSchema>;

/** The first patch wins. The capacity and the write buffer limit each take their default from the other. */
export function resolveResources(...patches: (ResourcesPatch | undefined)[]): ResourcesConfig {
  const statedLimit = patches.map((patch) => patch?.writeBufferManager?.limit).find(Boolean) ?? 0;
  const statedCapacity = patches.map((patch) => patch?.blockCache?.capacity).find(Boolean);
  const capacity = statedCapacity ?? Math.max(DEFAULT_CAPACITY, Math.min(2 * statedLimit, MAX_MEMORY));
  const defaults: ResourcesConfig = {
    blockCache: { capacity, policy: 'lru', compressedCapacity: 0 },
    writeBufferManager: { limit: Math.floor(capacity / 2), chargeToCache: true },
    compactionPool: { threads: defaultThreads() },
    compactionIo: { rate: null },
    deletion: { rate: 256 * MIB },
    disk: { limit: null },
    openFiles: { limit: defaultOpenFiles() },
  };
  return resolvePatches(defaults, patches);
}

const NO_GROUP_LIMITS: GroupResources = {
  blockCache: { capacity: null },
  writeBufferManager: { limit: null },
  compactionPool: { threads: null },
  compactionIo: { rate: null },
  deletion: { rate: null },
  disk: { limit: null },
  openFiles: { limit: null },
};

export function resolveGroup(...patches: (GroupPatch | undefined)[]): GroupResources {
  return resolvePatches(
    NO_GROUP_LIMITS,
    patches.map((patch) => patch?.resources),
  );
}
