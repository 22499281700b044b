import { Field, HOST, type Ledger, type Owner } from '../ledger.js';

/** A shard that has not read for so long lends out its share. */
const IDLE_MS = 2000;

/**
 * Divides the cache by weight among the shards that are reading. Eviction passes over the blocks of
 * a shard below its share, so it takes back what it had lent as fast as it misses.
 */
export class CacheShares {
  private readonly readers = new Map<Owner, { lookups: number; readMs: number }>();

  constructor(private readonly ledger: Ledger) {}

  /** Returns whether any shard has a share, which must then be looked at again later. */
  update(shards: Iterable<Owner>, nowMs: number): boolean {
    const { ledger } = this;
    const reading: Owner[] = [];
    let weights = 0;
    for (const shard of shards) {
      const lookups = ledger.get(shard, Field.cacheHits) + ledger.get(shard, Field.cacheMisses);
      if (lookups === 0) continue;
      let reader = this.readers.get(shard);
      if (reader?.lookups !== lookups) {
        reader = { lookups, readMs: nowMs };
        this.readers.set(shard, reader);
      }
      if (nowMs - reader.readMs < IDLE_MS) {
        reading.push(shard);
        weights += ledger.get(shard, Field.weight);
      } else ledger.set(shard, Field.cacheShare, 0);
    }
    const charge = ledger.get(HOST, Field.chargesMemtables) * ledger.get(HOST, Field.memtableBytes);
    const room = ledger.get(HOST, Field.cacheLimit) - charge;
    for (const shard of reading) {
      // A lone reader has nobody to be spared from.
      ledger.set(
        shard,
        Field.cacheShare,
        reading.length > 1 ? (room * ledger.get(shard, Field.weight)) / weights : 0,
      );
    }
    return reading.length > 0;
  }

  forget(shard: Owner): void {
    this.readers.delete(shard);
  }
}
