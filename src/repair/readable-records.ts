import { ByteWriter } from '../bytes/byte-writer.js';
import { maskedCrc32c } from '../bytes/crc32c.js';
import { Region, type Slice } from '../bytes/region.js';
import type { File, FileSystem } from '../io/file-system.js';
import { closeQuietly } from '../io/files.js';
import { FIRST, FULL, HEADER_BYTES, LAST, LENGTH_AT, LOG_BLOCK_BYTES, TYPE_AT } from '../wal/log-format.js';
import { LogReader } from '../wal/log-reader.js';
import type { SizedFile } from './offline.js';

/** Every whole record of a log or a manifest, those behind damage included. Each is borrowed. */
export function* readableRecords(
  fs: FileSystem,
  { path, number }: SizedFile,
  onDamage: (offset: number) => void,
): Generator<Slice> {
  const file = fs.open(path, 'read');
  try {
    const reader = new LogReader(file, number);
    for (let record = reader.next(); record !== undefined; record = reader.next()) yield record;
    if (reader.end === 'whole' || reader.restIsZeros()) return;
    onDamage(reader.recordEnd);
    yield* searchRecords(file, reader.recordEnd, reader.size);
  } finally {
    closeQuietly(file);
  }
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
