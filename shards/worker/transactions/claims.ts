import { ByteReader } from '../../../src/bytes/byte-reader.js';
import { ByteWriter } from '../../../src/bytes/byte-writer.js';
import { Slice } from '../../../src/bytes/region.js';
import type { Engine } from '../../../src/engine.js';
import { RANGE_DELETE } from '../../../src/entry.js';
import { BatchEntries, LOG_DATA_TAG } from '../../../src/wal/write-batch.js';

// The keys that a prepared transaction has locked and not written go into its entries as log data,
// which RocksDB ignores:   "sl" ‖ u8 version ‖ sized claims

const NOTE_MAGIC = 0x736c;
const NOTE_VERSION = 1;
/** About what a claim costs on the heap beside its key, with its places in sets and maps. */
const CLAIM_OVERHEAD_BYTES = 160;

/** A family's id in four characters, then a key as Latin-1. Such strings sort as their bytes do. */
export type KeyClaim = string;

export interface RangeClaim {
  readonly start: KeyClaim;
  /** Excluded. */
  readonly end: KeyClaim;
}

/** What a call touches, for locks and for conflicts. A timestamp makes no difference to it. */
export type Claim = KeyClaim | RangeClaim;

export function keyClaim(familyId: number, { region, start, length }: Slice): KeyClaim {
  const family = String.fromCharCode(
    familyId >>> 24,
    (familyId >>> 16) & 0xff,
    (familyId >>> 8) & 0xff,
    familyId & 0xff,
  );
  return family + region.bytes.toString('latin1', start, start + length);
}

export function overlap(a: Claim, b: Claim): boolean {
  if (typeof a === 'string') return typeof b === 'string' ? a === b : b.start <= a && a < b.end;
  return typeof b === 'string' ? overlap(b, a) : a.start < b.end && b.start < a.end;
}

export function heapBytesOf(claim: Claim): number {
  return (
    CLAIM_OVERHEAD_BYTES + (typeof claim === 'string' ? claim.length : claim.start.length + claim.end.length)
  );
}

/** For messages. */
export function describeClaim(claim: Claim): string {
  const text = (key: KeyClaim): string => JSON.stringify(Buffer.from(key.slice(4, 84), 'latin1').toString());
  return typeof claim === 'string'
    ? `the key ${text(claim)}`
    : `the range from ${text(claim.start)} to ${text(claim.end)}`;
}

/** Those of a write batch, and `withLocks` those of any note of locks in it. */
export function* claimsOf(engine: Engine, batch: Slice, withLocks = true): Generator<Claim> {
  const noted: Claim[] = [];
  const entries = new BatchEntries((_tag, data) => readNote(data, noted));
  for (entries.open(batch); entries.next(); ) {
    const { familyId, key, value } = entries;
    entries.splitOffTime(engine.familyOf(familyId)?.timeBytes ?? 0);
    const start = keyClaim(familyId, key);
    yield entries.type === RANGE_DELETE ? { start, end: keyClaim(familyId, value) } : start;
  }
  if (withLocks) yield* noted;
}

export function writeLockNote(batch: ByteWriter, claims: readonly KeyClaim[]): void {
  if (claims.length === 0) return;
  const note = new ByteWriter()
    .uint8(NOTE_MAGIC >> 8)
    .uint8(NOTE_MAGIC & 0xff)
    .uint8(NOTE_VERSION);
  for (const claim of claims) note.sized(Buffer.from(claim, 'latin1'));
  batch.uint8(LOG_DATA_TAG).varint(note.length).slice(note.contents());
}

function readNote(data: Slice, claims: Claim[]): void {
  const { view, bytes } = data.region;
  if (
    data.length < 3 ||
    view.getUint16(data.start) !== NOTE_MAGIC ||
    view.getUint8(data.start + 2) !== NOTE_VERSION
  )
    return;
  const reader = ByteReader.over(data);
  const field = new Slice();
  try {
    for (reader.skip(3); !reader.done; )
      claims.push(bytes.toString('latin1', reader.sized(field).start, reader.position));
  } catch {
    // A RocksDB program's own log data happened to begin like ours.
  }
}
