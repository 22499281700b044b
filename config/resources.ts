import { availableParallelism } from 'node:os';
import { z } from 'zod';
import { formatBytes } from './format-units.js';
import { count, GIB, KIB, MIB, rate, size } from './units.js';

/** Sizes are bytes, and rates bytes a second. */
export interface ResourcesConfig {
  readonly blockCache: { readonly capacity: number; readonly policy: 'lru' | 'clock' };
  readonly writeBufferManager: { readonly limit: number; readonly chargeToCache: boolean };
  readonly compactionPool: { readonly threads: number };
  readonly deletion: { readonly rate: number };
}

const DEFAULT_CAPACITY = 256 * MIB;
const MAX_MEMORY = 32 * GIB;

function defaultThreads(): number {
  return Math.min(Math.max(Math.floor(availableParallelism() / 2), 2), 8);
}

const fields = z.strictObject({
  blockCache: z
    .strictObject({
      capacity: size(MIB, MAX_MEMORY).optional(),
      policy: z.enum(['lru', 'clock']).default('lru'),
    })
    .prefault({}),
  writeBufferManager: z
    .strictObject({
      limit: size(64 * KIB, MAX_MEMORY).optional(),
      chargeToCache: z.boolean().default(true),
    })
    .prefault({}),
  compactionPool: z.strictObject({ threads: count(1, 64).default(defaultThreads) }).prefault({}),
  deletion: z.strictObject({ rate: rate().default(256 * MIB) }).prefault({}),
});

type Fields = z.output<typeof fields>;

/** Runs beside other problems too, so any part of `resources` may be invalid. */
function checkLimitFits(resources: Partial<Fields> | undefined, context: z.RefinementCtx): void {
  const capacity = resources?.blockCache?.capacity;
  const { limit, chargeToCache } = resources?.writeBufferManager ?? {};
  if (typeof capacity !== 'number' || typeof limit !== 'number') return;
  if (chargeToCache !== true || limit <= capacity) return;
  context.addIssue({
    code: 'custom',
    path: ['writeBufferManager', 'limit'],
    message: `expected at most blockCache.capacity (${formatBytes(capacity)}) while chargeToCache is true`,
  });
}

/** The capacity and the limit each take their default from the other. */
function fillInMemory({ blockCache, writeBufferManager, ...others }: Fields): ResourcesConfig {
  const twiceTheLimit = Math.min(2 * (writeBufferManager.limit ?? 0), MAX_MEMORY);
  const capacity = blockCache.capacity ?? Math.max(DEFAULT_CAPACITY, twiceTheLimit);
  const limit = writeBufferManager.limit ?? Math.floor(capacity / 2);
  return {
    blockCache: { ...blockCache, capacity },
    writeBufferManager: { ...writeBufferManager, limit },
    ...others,
  };
}

export const resourcesSchema = fields
  .superRefine(checkLimitFits, { when: () => true })
  .transform(fillInMemory);

export type ResourcesInput = z.input<typeof resourcesSchema>;
