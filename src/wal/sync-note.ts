import { ByteReader } from '../bytes/byte-reader.js';
import type { ByteWriter } from '../bytes/byte-writer.js';
import type { Slice } from '../bytes/region.js';
import { varintLength } from '../bytes/varint.js';
import { BATCH_HEADER_BYTES, LOG_DATA_TAG } from './write-batch.js';

// A log cannot show by itself whether damage hit bytes that had been synced, which is corruption,
// or bytes that had not, which a power cut explains. So the first batch after each sync opens with
// a note, as log data that RocksDB ignores:
//
//   "sh" ‖ u8 version ‖ u8 closed ‖ varint log number ‖ varint own offset ‖ varint synced bytes
//
// The number and the offset keep a copy of a log inside a user's value from passing for a note.

const MAGIC = 0x7368;
const VERSION = 1;
const FIXED_BYTES = 4;

export interface SyncNote {
  /** So much of this log was durable before the note was written, and all of the earlier logs. */
  readonly syncedBytes: number;
  /** The engine closed here in good health, with its manifest durable. */
  readonly closed: boolean;
}

/** `offset` is the size of the log before the record that holds the note. */
export function writeSyncNote(batch: ByteWriter, logNumber: number, offset: number, note: SyncNote): void {
  const length =
    FIXED_BYTES + varintLength(logNumber) + varintLength(offset) + varintLength(note.syncedBytes);
  batch.uint8(LOG_DATA_TAG).uint8(length);
  batch.uint8(MAGIC >> 8).uint8(MAGIC & 0xff);
  batch.uint8(VERSION).uint8(Number(note.closed));
  batch.varint(logNumber).varint(offset).varint(note.syncedBytes);
}

/** Block padding may lie between the offset in a note and the start of its record. */
const MAX_PADDING_BYTES = 6;

export function readSyncNote(batch: Slice, logNumber: number, recordStart: number): SyncNote | undefined {
  const view = batch.region.view;
  const at = batch.start + BATCH_HEADER_BYTES;
  const end = batch.start + batch.length;
  if (at + 2 + FIXED_BYTES > end || view.getUint8(at) !== LOG_DATA_TAG) return undefined;
  if (view.getUint16(at + 2) !== MAGIC || view.getUint8(at + 4) !== VERSION) return undefined;
  const fields = new ByteReader().reset(batch.region, at + 2 + FIXED_BYTES, end);
  try {
    if (fields.varint() !== logNumber) return undefined;
    const padding = recordStart - fields.varint();
    if (padding < 0 || padding > MAX_PADDING_BYTES) return undefined;
    return { syncedBytes: fields.varint(), closed: view.getUint8(at + 5) === 1 };
  } catch {
    // Only the first fragment of the batch was at hand, and the note goes on in the next.
    return undefined;
  }
}
