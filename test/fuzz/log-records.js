// Logs and manifests as lists of records.
import { ByteWriter } from '../../dist/src/bytes/byte-writer.js';
import { maskedCrc32c } from '../../dist/src/bytes/crc32c.js';
import { Region, Slice } from '../../dist/src/bytes/region.js';
import { LogReader } from '../../dist/src/wal/log-reader.js';
import { LogWriter } from '../../dist/src/wal/log-writer.js';
import { mutated, mutateInPlace } from './mutate.js';

const BLOCK_BYTES = 32 * 1024;

export function readerOver(bytes, number = 0) {
  const read = (into, start, length, position) => bytes.copy(into, start, position, position + length);
  return new LogReader({ size: () => bytes.length, read }, number);
}

export function recordsOf(reader) {
  const records = [];
  for (let record = reader.next(); record !== undefined; record = reader.next()) {
    records.push(Buffer.from(record.copy()));
  }
  return records;
}

export function logOf(records) {
  const parts = [];
  const write = (from, start, length) => {
    parts.push(Buffer.from(from.subarray(start, start + length)));
    return length;
  };
  const writer = new LogWriter({ write }, 0);
  for (const record of records) writer.append(new ByteWriter(), Slice.over(record));
  return Buffer.concat(parts);
}

/** Gives the fragment at `at` the checksum that its type and length call for. */
export function repairFragment(log, at) {
  const type = log[at + 6];
  const isRecyclable = (type >= 5 && type <= 8) || type === 11 || type === 131;
  const length = (isRecyclable ? 5 : 1) + log.readUInt16LE(at + 4);
  if (at + 6 + length <= log.length) log.writeUInt32LE(maskedCrc32c(Region.over(log), at + 6, length), at);
}

function withBadFragment(log, random) {
  const starts = [];
  for (let at = 0; at + 7 <= log.length; at += 7 + log.readUInt16LE(at + 4)) {
    if (BLOCK_BYTES - (at % BLOCK_BYTES) < 7) break;
    starts.push(at);
  }
  const at = random.pick(starts);
  if (random.fraction() < 0.5) log[at + 6] = random.pick([0, 1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12, 130, 131]);
  else mutateInPlace(log.subarray(at + 4, at + 7), random);
  repairFragment(log, at);
  return log;
}

/** Changes the framing, the order of the records or, most often, what one of them holds. */
export function mutatedLog(log, random) {
  const records = recordsOf(readerOver(log));
  const index = random.between(0, records.length - 1);
  switch (random.between(0, 9)) {
    case 0:
      return mutated(log, random);
    case 1:
      return withBadFragment(Buffer.from(log), random);
    case 2:
      return logOf(records.toSpliced(index, random.between(0, 1), random.pick(records)));
    default:
      return logOf(records.with(index, mutated(records[index], random)));
  }
}
