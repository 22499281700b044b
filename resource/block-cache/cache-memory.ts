import { ARENA_CONTROL_BYTES } from '../arena/arena.js';
import { STRIPE_HEADER_WORDS } from './stripe.js';

const MAX_STRIPES = 64;
const MIN_STRIPE_BYTES = 512 * 1024;
/** A bucket for each 4 KiB of the largest cache. Only those in use take real memory. */
const TOTAL_BUCKETS = 2 ** 23;
/** The next file id, the policy, and the epoch of the index and filter pages. */
export const CACHE_HEADER_BYTES = 64;

/** The shared words that run the cache and the arena, as they travel to a thread. */
export interface CacheMemory {
  readonly arenaControl: SharedArrayBuffer;
  readonly cacheControl: SharedArrayBuffer;
  readonly stripes: number;
}

export function stripeWords(stripes: number): number {
  return STRIPE_HEADER_WORDS + TOTAL_BUCKETS / stripes;
}

/** `capacity` only sets the number of stripes. */
export function createCacheMemory(capacity: number): CacheMemory {
  const stripes = Math.min(MAX_STRIPES, 2 ** Math.max(0, Math.floor(Math.log2(capacity / MIN_STRIPE_BYTES))));
  return {
    arenaControl: new SharedArrayBuffer(ARENA_CONTROL_BYTES),
    cacheControl: new SharedArrayBuffer(CACHE_HEADER_BYTES + 4 * stripes * stripeWords(stripes)),
    stripes,
  };
}
