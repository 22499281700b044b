import { Field, HOST, type Ledger, type Owner } from '../ledger.js';
import { type CacheTier, cacheLimitOf, FIRST_TIER, memtableChargeOf } from './cache-tier.js';

/** A shard that has not read for so long lends out its share. */
const IDLE_MS = 2000;
/** The compressed tier sees only the reads that miss the first, and is slow to fill again. */
const COMPRESSED_IDLE_MS = 30_000;

/**
 * Divides a tier by weight among the shards that are reading. Eviction passes over the blocks of
 * a shard below its share, so it takes back what it had lent as fast as it misses.
 */
export class CacheShares {
  private readonly readers = new Map<Owner, { lookups: number; readMs: number }>();

  constructor(
    private readonly ledger: Ledger,
    private readonly tier: CacheTier = FIRST_TIER,
  ) {}

  /** Returns whether any shard has a share, which must then be looked at again later. */
  update(shards: Iterable<Owner>, nowMs: number): boolean {
    const { ledger, tier } = this;
    const idleMs = tier.isCompressed ? COMPRESSED_IDLE_MS : IDLE_MS;
    const reading: Owner[] = [];
    let weights = 0;
    for (const shard of shards) {
      const lookups = ledger.get(shard, tier.hits) + ledger.get(shard, tier.misses);
      if (lookups === 0) continue;
      let reader = this.readers.get(shard);
      if (reader?.lookups !== lookups) {
        reader = { lookups, readMs: nowMs };
        this.readers.set(shard, reader);
      }
      if (nowMs - reader.readMs < idleMs) {
        reading.push(shard);
        weights += ledger.get(shard, Field.weight);
      } else ledger.set(shard, tier.share, 0);
    }
    const room = cacheLimitOf(ledger, tier, HOST) - memtableChargeOf(ledger, tier, HOST);
    // A lone reader has nobody to be spared from. A strict share must hold from a newcomer's first read.
    const isShared = reading.length > 1 || tier.isCompressed;
    for (const shard of reading)
      ledger.set(shard, tier.share, isShared ? room * (ledger.get(shard, Field.weight) / weights) : 0);
    return reading.length > 0;
  }

  forget(shard: Owner): void {
    this.readers.delete(shard);
  }
}
