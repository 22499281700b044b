import { ByteWriter } from '../bytes/byte-writer.js';
import { maskedCrc32c } from '../bytes/crc32c.js';
import { Region, Slice } from '../bytes/region.js';
import { corruption, messageOf } from '../errors.js';
import type { File, FileSystem } from '../io/file-system.js';
import { closeQuietly } from '../io/files.js';
import { DEFAULT_FAMILY_ID } from '../manifest/manifest-state.js';
import { parseBatch } from '../recovery/log-history.js';
import { FIRST, FULL, HEADER_BYTES, LAST, LENGTH_AT, LOG_BLOCK_BYTES, TYPE_AT } from '../wal/log-format.js';
import { LogReader } from '../wal/log-reader.js';
import { BatchEntries } from '../wal/write-batch.js';
import type { FoundEntry, LossListener } from './found-entry.js';
import type { SizedFile } from './offline.js';

export interface FoundBatch {
  readonly firstSequence: number;
  readonly count: number;
  /** Of the default family. */
  readonly entries: readonly FoundEntry[];
}

/** Every whole batch of a log, those behind damage included. */
export function* logRemains(fs: FileSystem, log: SizedFile, onLoss: LossListener): Generator<FoundBatch> {
  let file: File | undefined;
  let nextSequence = 0;
  try {
    file = fs.open(log.path, 'read');
    for (const record of readableRecords(file, log.number, onLoss)) {
      try {
        const batch = copyBatch(record);
        // A search can find an older log, inside a value or in a recycled file.
        if (batch.firstSequence < nextSequence) continue;
        nextSequence = batch.firstSequence + batch.count;
        yield batch;
      } catch (error) {
        onLoss(`${log.path}: ${messageOf(error)}. That batch is lost`);
      }
    }
  } catch (error) {
    onLoss(`${log.path}: ${messageOf(error)}. The rest of it is lost`);
  } finally {
    if (file !== undefined) closeQuietly(file);
  }
}

function copyBatch(record: Slice): FoundBatch {
  const { firstSequence, count, entries: body } = parseBatch(Slice.over(record.copy()));
  const kept = ({ region, start, length }: Slice): Slice => new Slice().set(region, start, length);
  const entries: FoundEntry[] = [];
  let sequence = firstSequence;
  for (const reader = new BatchEntries().open(body); reader.next(); sequence++) {
    const { familyId, key, type, value } = reader;
    if (familyId === DEFAULT_FAMILY_ID) entries.push({ key: kept(key), sequence, type, value: kept(value) });
  }
  if (sequence !== firstSequence + count) throw corruption('a batch miscounts its entries');
  return { firstSequence, count, entries };
}

function* readableRecords(file: File, number: number, onLoss: LossListener): Generator<Slice> {
  const reader = new LogReader(file, number);
  for (let record = reader.next(); record !== undefined; record = reader.next()) yield record;
  if (reader.end === 'whole' || reader.restIsZeros()) return;
  onLoss(
    `${file.path} is damaged from offset ${reader.recordEnd}. Only whole batches were saved from there on`,
  );
  yield* searchRecords(file, reader.recordEnd, reader.size);
}

/** Tries every offset for a fragment, and joins fragments only if nothing lies between them. */
function* searchRecords(file: File, from: number, size: number): Generator<Slice> {
  const block = Region.allocate(LOG_BLOCK_BYTES);
  const joined = new ByteWriter();
  let continuesAt = -1;
  for (let start = from - (from % LOG_BLOCK_BYTES); start < size; start += LOG_BLOCK_BYTES) {
    const length = file.read(block.bytes, 0, LOG_BLOCK_BYTES, start);
    for (let at = Math.max(0, from - start); at + HEADER_BYTES <= length; at++) {
      const type = block.bytes[at + TYPE_AT];
      const end = at + HEADER_BYTES + block.view.getUint16(at + LENGTH_AT, true);
      if (type < FULL || type > LAST || end > length) continue;
      if (maskedCrc32c(block, at + TYPE_AT, end - at - TYPE_AT) !== block.view.getUint32(at, true)) continue;
      const opens = type === FULL || type === FIRST;
      if (opens || start + at === continuesAt) {
        if (opens) joined.reset();
        joined.range(block, at + HEADER_BYTES, end - at - HEADER_BYTES);
        const closes = type === FULL || type === LAST;
        continuesAt = closes ? -1 : start + end;
        if (closes) yield joined.contents();
      }
      at = end - 1;
    }
  }
}
