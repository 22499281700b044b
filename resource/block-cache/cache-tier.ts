import { Field, HOST, type Ledger, type Owner } from '../ledger.js';

/** Where a tier of the block cache keeps its accounts. Each tier has an arena and stripes of its own. */
export interface CacheTier {
  readonly isCompressed: boolean;
  readonly bytes: Field;
  readonly ring: Field;
  readonly share: Field;
  readonly hits: Field;
  readonly misses: Field;
}

export const FIRST_TIER: CacheTier = {
  isCompressed: false,
  bytes: Field.cacheBytes,
  ring: Field.blockRing,
  share: Field.cacheShare,
  hits: Field.cacheHits,
  misses: Field.cacheMisses,
};

export const COMPRESSED_TIER: CacheTier = {
  isCompressed: true,
  bytes: Field.compressedBytes,
  ring: Field.compressedRing,
  share: Field.compressedShare,
  hits: Field.compressedHits,
  misses: Field.compressedMisses,
};

/** A shard or a group may have the same fraction of the compressed tier as of the first. */
export function cacheLimitOf(ledger: Ledger, tier: CacheTier, row: Owner): number {
  const limit = ledger.get(row, Field.cacheLimit);
  if (!tier.isCompressed || limit === Number.POSITIVE_INFINITY) return limit;
  return Math.floor((limit / ledger.get(HOST, Field.cacheLimit)) * ledger.get(HOST, Field.compressedLimit));
}

/** The bytes of memtables that count against a row's limit. */
export function memtableChargeOf(ledger: Ledger, tier: CacheTier, row: Owner): number {
  if (tier.isCompressed) return 0;
  return ledger.get(row, Field.chargesMemtables) * ledger.get(row, Field.memtableBytes);
}
