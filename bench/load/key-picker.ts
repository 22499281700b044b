import type { Random } from '../common/random.js';
import { zipfRanks } from '../common/zipf.js';
import { type KeySpace, spread } from './key-space.js';
import type { TenantClass } from './tenant-class.js';

function recordPicker(tenantClass: TenantClass, space: KeySpace, random: Random): () => number {
  const { distribution, keys, zipfExponent } = tenantClass;
  const pickRank = zipfRanks(zipfExponent, random);
  switch (distribution) {
    case 'uniform':
      return () => random.below(space.records);
    case 'zipf':
      return () => {
        const rank = pickRank(space.records);
        // Side by side, the popular keys would share a few blocks and flatter the cache.
        return rank < keys ? spread(rank, keys) : rank;
      };
    case 'latest':
      return () => space.records - 1 - pickRank(space.records);
    case 'sequential': {
      let next = 0;
      return () => {
        if (next >= space.records) next = 0;
        return next++;
      };
    }
  }
}

/** Picks the indexes of keys, among the first ones and those inserted so far. */
export function keyPicker(tenantClass: TenantClass, space: KeySpace, random: Random): () => number {
  const pickRecord = recordPicker(tenantClass, space, random);
  return () => space.indexOf(pickRecord());
}
