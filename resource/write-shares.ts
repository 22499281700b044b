import { Field, HOST, type Ledger, type Owner } from './ledger.js';

// Sharing the bandwidth of flushes and compactions by weight does not yet share the tenants' own
// writes so: a shard with less data rewrites less for each byte, and memory hides any shortage at
// first. So while a rate is the bottleneck, no shard's writes may run far ahead, for its weight, of
// the shard that is furthest behind and still waiting.

/** A rate counts as the bottleneck for so long after a job last waited for it. */
const FULL_MS = 500;
/** How far ahead a shard may be, in time at its share of the rate. */
const LEAD_MS = 250;
/** How much of a lag is made up later. */
const MAX_LAG_MS = 8000;
/** A shard that is stuck holds the others to no less than this part of their share. */
const LEAST_PACE = 0.25;

interface Writer {
  writtenBytes: number;
  /** Bytes written ÷ weight, measured from the pool's front. */
  lead: number;
}

export class WriteShares {
  private readonly writers = new Map<Owner, Writer>();
  private updatedMs = 0;

  constructor(
    private readonly ledger: Ledger,
    /** When a job last waited for the rate of a group or of the host. */
    private readonly lastFull: (pool: Owner) => number,
  ) {}

  /** Sets each shard's `writeAllowance`. Returns whether any is limited. */
  update(shards: Iterable<Owner>, nowMs: number): boolean {
    const { ledger } = this;
    const isFull = (pool: Owner): boolean =>
      Number.isFinite(ledger.get(pool, Field.ioRate)) && nowMs - this.lastFull(pool) < FULL_MS;
    const contests = new Map<Owner, Owner[]>();
    for (const shard of shards) {
      const pool = isFull(ledger.parentOf(shard)) ? ledger.parentOf(shard) : HOST;
      if (!isFull(pool)) {
        if (this.writers.has(shard)) this.forget(shard);
      } else if (contests.has(pool)) contests.get(pool)?.push(shard);
      else contests.set(pool, [shard]);
    }
    for (const [pool, members] of contests)
      this.divide(ledger.get(pool, Field.ioRate), members, nowMs - this.updatedMs);
    this.updatedMs = nowMs;
    return contests.size > 0;
  }

  forget(shard: Owner): void {
    this.writers.delete(shard);
    this.ledger.set(shard, Field.writeAllowance, Number.POSITIVE_INFINITY);
  }

  private divide(rate: number, members: readonly Owner[], elapsedMs: number): void {
    const { ledger } = this;
    const waiting = new Set<Owner>();
    let waitingWeight = 0;
    let front = Number.POSITIVE_INFINITY;
    for (const shard of members) {
      const writer = this.writerOf(shard);
      const heldBack = ledger.get(shard, Field.wasHeldBack);
      if (heldBack === 0) continue;
      if (heldBack === 1) ledger.set(shard, Field.wasHeldBack, 0);
      waiting.add(shard);
      waitingWeight += ledger.get(shard, Field.weight);
      front = Math.min(front, writer.lead);
    }
    const perMs = rate / 1000 / (waitingWeight || 1);
    const advance = waiting.size === 0 ? perMs * elapsedMs : Math.max(front, LEAST_PACE * perMs * elapsedMs);
    for (const shard of members) {
      const writer = this.writers.get(shard) as Writer;
      writer.lead = Math.max(writer.lead - advance, -perMs * (waiting.has(shard) ? MAX_LAG_MS : LEAD_MS));
      const allowed = (perMs * LEAD_MS - writer.lead) * ledger.get(shard, Field.weight);
      ledger.set(
        shard,
        Field.writeAllowance,
        waiting.size === 0 ? Number.POSITIVE_INFINITY : writer.writtenBytes + allowed,
      );
    }
  }

  /** Brought up to date with what the shard has written. */
  private writerOf(shard: Owner): Writer {
    const writtenBytes = this.ledger.get(shard, Field.writtenBytes);
    const writer = this.writers.get(shard) ?? { writtenBytes, lead: 0 };
    writer.lead += (writtenBytes - writer.writtenBytes) / this.ledger.get(shard, Field.weight);
    writer.writtenBytes = writtenBytes;
    this.writers.set(shard, writer);
    return writer;
  }
}
