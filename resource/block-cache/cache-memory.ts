import { roundUp, SEGMENT_BYTES } from '../../src/bytes/address.js';
import { ARENA_CONTROL_BYTES } from '../arena/arena.js';
import { HEADER_BYTES } from '../arena/blocks.js';
import { STRIPE_HEADER_WORDS } from './stripe.js';

const MAX_STRIPES = 64;
const MIN_STRIPE_BYTES = 512 * 1024;
/** Room for the longest key. */
const MIN_SEGMENT_BYTES = 256 * 1024;
/** A bucket for each 4 KiB of the largest cache. Only those in use take real memory. */
const TOTAL_BUCKETS = 2 ** 23;
/** The next file id, then the policy. */
export const CACHE_HEADER_BYTES = 64;

/** The shared memory behind the cache and the memtables, as it travels to a thread. */
export interface CacheMemory {
  readonly arenaControl: SharedArrayBuffer;
  readonly cacheControl: SharedArrayBuffer;
  readonly stripes: number;
  readonly segments: readonly SharedArrayBuffer[];
}

export function stripeWords(stripes: number): number {
  return STRIPE_HEADER_WORDS + TOTAL_BUCKETS / stripes;
}

/** It has no segments yet. `capacity` only sets the number of stripes. */
export function createCacheMemory(capacity: number): CacheMemory {
  const stripes = Math.min(MAX_STRIPES, 2 ** Math.max(0, Math.floor(Math.log2(capacity / MIN_STRIPE_BYTES))));
  return {
    arenaControl: new SharedArrayBuffer(ARENA_CONTROL_BYTES),
    cacheControl: new SharedArrayBuffer(CACHE_HEADER_BYTES + 4 * stripes * stripeWords(stripes)),
    stripes,
    segments: [],
  };
}

/** Adds segments until they hold `bytes` in all. */
export function growCacheMemory(memory: CacheMemory, bytes: number): CacheMemory {
  const segments = [...memory.segments];
  let missing = bytes - segments.reduce((sum, segment) => sum + segment.byteLength, 0);
  for (; missing > 0; missing -= SEGMENT_BYTES) {
    segments.push(
      new SharedArrayBuffer(
        roundUp(Math.min(Math.max(missing, MIN_SEGMENT_BYTES), SEGMENT_BYTES), HEADER_BYTES),
      ),
    );
  }
  return { ...memory, segments };
}
