import { Field, HOST, type Ledger, type Owner } from '../ledger.js';

// How much of a write buffer one shard may take. It may hold a multiple of what is still free, as a
// port may of a switch's packet buffer. Alone, it gets most of the limit. The more shards compete,
// the less each gets, in proportion to its weight, and some is always free for a shard that has
// little. The rule applies to the host's buffer and to that of the shard's group.

const MULTIPLE = 4;
/** At least so much that a write of half the limit fits an empty buffer. */
const MIN_MULTIPLE = 1.5;
const MAX_MULTIPLE = 16;
/** A shard's writes start to slow at this part of what it may hold. */
const RAMP_START = 0.35;

/** A shard is quiet once others have taken this part of the limit since it took anything. */
const QUIET_SHARE = 1 / 16;
const CHUNK_BYTES = 32 * 1024;

function multipleOf(ledger: Ledger, shard: Owner): number {
  return Math.min(MAX_MULTIPLE, Math.max(MIN_MULTIPLE, MULTIPLE * ledger.get(shard, Field.weight)));
}

function isQuiet(ledger: Ledger, shard: Owner): boolean {
  const bypassedBytes = ledger.get(HOST, Field.takenBytes) - ledger.get(shard, Field.lastWriteTaken);
  return bypassedBytes >= QUIET_SHARE * ledger.tightest(shard, Field.writeBufferLimit);
}

/** The free bytes that a shard needs to see before it may add `bytes` to the `heldBytes` it has. */
export function freeBytesNeeded(ledger: Ledger, shard: Owner, heldBytes: number, bytes: number): number {
  // What a quiet shard gathered while there was room must not stop it when a flood takes the rest.
  const multiple = bytes <= CHUNK_BYTES && isQuiet(ledger, shard) ? MAX_MULTIPLE : multipleOf(ledger, shard);
  return bytes + (heldBytes + bytes) / multiple;
}

export function freeBytesIn(ledger: Ledger, pool: Owner): number {
  return ledger.get(pool, Field.writeBufferLimit) - ledger.get(pool, Field.memtableBytes);
}

function freeBytes(ledger: Ledger, shard: Owner): number {
  let free = Number.POSITIVE_INFINITY;
  for (let pool = ledger.above(shard); pool !== undefined; pool = ledger.above(pool)) {
    free = Math.min(free, freeBytesIn(ledger, pool));
  }
  return free;
}

export function hasRoom(ledger: Ledger, shard: Owner, bytes: number): boolean {
  return (
    freeBytesNeeded(ledger, shard, ledger.get(shard, Field.memtableBytes), bytes) <= freeBytes(ledger, shard)
  );
}

/** 0 while a shard is well within what it may hold, rising to 1 where it gets no more. */
export function memoryPressure(ledger: Ledger, shard: Owner): number {
  const held = ledger.get(shard, Field.memtableBytes);
  const allowed = multipleOf(ledger, shard) * freeBytes(ledger, shard);
  if (held <= RAMP_START * allowed) return 0;
  return held >= allowed ? 1 : 1 - Math.log(held / allowed) / Math.log(RAMP_START);
}
