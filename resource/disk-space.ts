import { Field, type Ledger, type Owner, Tally } from './ledger.js';

// A shard's disk limit counts its live files. A group's and the host's also count trash, and the
// space that running compactions have reserved.

/** Between these parts of a limit, deletion goes from its set rate to full speed. */
const SHORT_FROM = 0.5;
const SHORT_AT = 0.75;

export type DiskVerdict =
  | { readonly kind: 'admit' }
  /** Trash or a compaction is in the way, and will go by itself. */
  | { readonly kind: 'wait' }
  | { readonly kind: 'refuse'; readonly row: Owner; readonly usedBytes: number; readonly limit: number };

const ADMIT: DiskVerdict = { kind: 'admit' };
const WAIT: DiskVerdict = { kind: 'wait' };

function passingBytes(ledger: Ledger, pool: Owner): number {
  return ledger.tally(pool, Tally.trashBytes) + ledger.tally(pool, Tally.reservedDiskBytes);
}

/** Whether a shard may add `bytes` of new data, beside `pendingBytes` that the ledger lacks so far. */
export function judgeWrite(ledger: Ledger, shard: Owner, pendingBytes: number, bytes: number): DiskVerdict {
  let verdict = ADMIT;
  for (let row: Owner | undefined = shard; row !== undefined; row = ledger.above(row)) {
    const limit = ledger.get(row, Field.diskLimit);
    if (!Number.isFinite(limit)) continue;
    const usedBytes = ledger.tally(row, Tally.liveBytes) + pendingBytes;
    if (row === shard ? usedBytes >= limit : usedBytes + bytes > limit)
      return { kind: 'refuse', row, usedBytes, limit };
    const passing = row === shard ? 0 : passingBytes(ledger, row);
    if (passing > 0 && usedBytes + passing + bytes > limit) verdict = WAIT;
  }
  return verdict;
}

/** One compaction may always run, since a full disk must not block the work that would free it. */
export function mayReserveDisk(ledger: Ledger, shard: Owner, bytes: number): boolean {
  for (let pool = ledger.above(shard); pool !== undefined && bytes > 0; pool = ledger.above(pool)) {
    const reserved = ledger.tally(pool, Tally.reservedDiskBytes);
    if (
      reserved > 0 &&
      ledger.tally(pool, Tally.liveBytes) + reserved + bytes > ledger.get(pool, Field.diskLimit)
    )
      return false;
  }
  return true;
}

/** 0 while a group or the host has plenty of space, rising to 1. */
export function shortageOf(ledger: Ledger, pool: Owner): number {
  const used = ledger.tally(pool, Tally.liveBytes) + passingBytes(ledger, pool);
  const share = used / ledger.get(pool, Field.diskLimit);
  return Math.max(0, Math.min(1, (share - SHORT_FROM) / (SHORT_AT - SHORT_FROM)));
}
