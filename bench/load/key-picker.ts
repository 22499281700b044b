import type { Random } from '../common/random.js';
import { zipf } from '../common/zipf.js';
import type { TenantClass } from './workload.js';

/** A prime, so that stepping by it visits every key once. Times any rank, it stays exact in a double. */
const SPREAD = 8_388_593;

/** Picks the indexes of keys, from 0 to `keys` - 1. */
export function keyPicker({ distribution, keys }: TenantClass, random: Random): () => number {
  switch (distribution) {
    case 'uniform':
      return () => random.below(keys);
    case 'zipf': {
      const pickRank = zipf(keys, random);
      // Side by side, the popular keys would share a few blocks and flatter the cache.
      const step = keys % SPREAD === 0 ? 1 : SPREAD;
      return () => (pickRank() * step) % keys;
    }
    case 'sequential': {
      let next = 0;
      return () => next++ % keys;
    }
  }
}
