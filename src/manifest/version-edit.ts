import { ByteReader } from '../bytes/byte-reader.js';
import { ByteWriter } from '../bytes/byte-writer.js';
import { Slice } from '../bytes/region.js';
import { checkedSequence, SUFFIX_BYTES, TIME_BYTES } from '../entry.js';
import { corruption, unsupported } from '../errors.js';
import type { OperatorSpec } from '../merge/operator.js';
import type { FamilyPatch } from '../options.js';
import { checkSettings } from './check-settings.js';

// Each record of a manifest is one edit to one column family: a run of `varint tag ‖ fields`.

export const LEVELS = 7;

/** What a table holds. The manifest keeps it, so that no table has to be opened to learn it. */
export interface TableContents {
  /** Range deletions included. */
  readonly entries: number;
  /** Deletes, and versions that follow a newer one of their key: what a compaction might drop. */
  readonly garbage: number;
  readonly merges: number;
  readonly rangeDeletions: number;
}

/** For a table from a release that wrote neither merges nor range deletions, or not yet looked at. */
export const UNKNOWN_CONTENTS: TableContents = { entries: 0, garbage: 0, merges: 0, rangeDeletions: 0 };

/** Where a table is that has no file of its own on the disk. */
export interface RemotePlace {
  /** Of the remote, when the table was put there. */
  readonly url: string;
  /** Of an object that holds all of the table. No other object ever has it. */
  readonly key: string;
  /** In hexadecimal. */
  readonly sha256: string;
  /** From here on, the table's bytes are also at the end of its side file. */
  readonly dataBytes: number;
  readonly sideNumber: number;
  readonly sideBytes: number;
}

export interface TableMeta {
  readonly number: number;
  readonly size: number;
  /** Internal keys. */
  readonly smallest: Uint8Array;
  readonly largest: Uint8Array;
  readonly smallestSequence: number;
  readonly largestSequence: number;
  /** Orders level 0 for newer RocksDB versions. 0 if unknown. */
  readonly epoch: number;
  readonly contents: TableContents;
  /** The wall clock when its newest entry was flushed. 0 if unknown. */
  readonly createdMs: number;
  readonly remote?: RemotePlace | undefined;
}

/** What only we record about a family. */
export interface FamilySettings {
  /** The options given to `createFamily`. */
  readonly created?: FamilyPatch;
  /** The one that its operands are for. */
  readonly operator?: OperatorSpec;
  /** That operator comes from RocksDB's options file, and not from our own options. */
  readonly isAdopted?: boolean;
}

export interface VersionEdit {
  familyId: number;
  createsFamily?: string;
  dropsFamily?: boolean;
  comparator?: string;
  /** RocksDB can keep timestamps in memtables alone. We never do. */
  stripsTimestamps?: boolean;
  /** The family needs nothing from logs below this number. */
  logNumber?: number;
  minLogNumber?: number;
  /** Reads at an earlier time are refused, and the versions that only they could see may go. */
  historyFloor?: bigint;
  nextFileNumber?: number;
  lastSequence?: number;
  maxFamilyId?: number;
  /** In an atomic group, how many more edits belong to it. */
  groupRemaining?: number;
  /** Only in our own edits: a log that we made before the edit, or 0. See `recovery/`. */
  requiredLog?: number;
  settings?: FamilySettings;
  /** Where the logs from `minLogNumber` on are. `null` is with the tables. */
  logDirectory?: string | null;
  removed?: { level: number; number: number }[];
  added?: { level: number; meta: TableMeta }[];
}

const COMPARATOR = 1;
const LOG_NUMBER = 2;
const NEXT_FILE_NUMBER = 3;
const LAST_SEQUENCE = 4;
const COMPACTION_CURSOR = 5;
const REMOVED_FILE = 6;
const NEW_FILE = 7;
const PREVIOUS_LOG_NUMBER = 9;
const MIN_LOG_NUMBER = 10;
const NEW_FILE_2 = 100;
const NEW_FILE_3 = 102;
const NEW_FILE_4 = 103;
const FAMILY = 200;
const CREATE_FAMILY = 201;
const DROP_FAMILY = 202;
const MAX_FAMILY = 203;
const ATOMIC_GROUP = 300;
const BLOB_TAGS = [400, 401, 8194, 8195];
const OLD_LOG_ADDITION = 8196;
const OLD_LOG_DELETION = 8197;
const HISTORY_FLOOR = 8198;
const PERSISTS_TIMESTAMPS = 8201;
/** RocksDB skips any tag with this bit, whose field must be sized. */
const IGNORABLE = 0x2000;
/** Our own tag: sized(u8 version ‖ varint required log). */
const SHARDHOST = IGNORABLE | 0x1348;
const SHARDHOST_VERSION = 1;
/** Ours too: sized(u8 version ‖ JSON with `settings`, `logDirectory` or both). */
const SETTINGS = IGNORABLE | 0x1349;
const SETTINGS_VERSION = 1;

const END_OF_FIELDS = 1;
const OLDEST_BLOB_FIELD = 4;
const CREATION_TIME_FIELD = 6;
const EPOCH_FIELD = 13;
const HAS_TIMESTAMPS_FIELD = 16;
/** Our own: u8 version ‖ varints: entries, garbage, merges, range deletions, creation in milliseconds. */
const CONTENTS_FIELD = 0x133;
const CONTENTS_VERSION = 1;
const PATH_FIELD = 65;
const REQUIRED_FIELD_BIT = 0x40;
/**
 * Our own: u8 version ‖ varints: data bytes, side number, side bytes ‖ sized: URL, key, SHA-256. The bit
 * makes RocksDB refuse the manifest, whatever its options.
 */
const REMOTE_FIELD = 0x134 | REQUIRED_FIELD_BIT;
const REMOTE_VERSION = 1;

export function encodeEdit(edit: VersionEdit, out: ByteWriter): Slice {
  const numbers = [
    [LOG_NUMBER, edit.logNumber],
    [NEXT_FILE_NUMBER, edit.nextFileNumber],
    [LAST_SEQUENCE, edit.lastSequence],
    [MIN_LOG_NUMBER, edit.minLogNumber],
    [MAX_FAMILY, edit.maxFamilyId],
    [FAMILY, edit.familyId || undefined],
  ] as const;
  out.reset();
  if (edit.comparator !== undefined) out.varint(COMPARATOR).sized(edit.comparator);
  for (const [tag, value] of numbers) if (value !== undefined) out.varint(tag).varint(value);
  if (edit.createsFamily !== undefined)
    out.varint(CREATE_FAMILY).sized(Buffer.from(edit.createsFamily, 'latin1'));
  if (edit.dropsFamily) out.varint(DROP_FAMILY);
  if (edit.historyFloor !== undefined)
    out.varint(HISTORY_FLOOR).varint(TIME_BYTES).bigUint64(edit.historyFloor);
  for (const { level, number } of edit.removed ?? []) out.varint(REMOVED_FILE).varint(level).varint(number);
  for (const { level, meta } of edit.added ?? []) {
    out.varint(NEW_FILE_4).varint(level).varint(meta.number).varint(meta.size);
    out.sized(meta.smallest).sized(meta.largest).varint(meta.smallestSequence).varint(meta.largestSequence);
    if (meta.epoch > 0) out.varint(EPOCH_FIELD).sized(new ByteWriter().varint(meta.epoch).contents().copy());
    // RocksDB drops our own field when it rewrites a manifest, and keeps this one.
    if (meta.createdMs > 0)
      out.varint(CREATION_TIME_FIELD).sized(
        new ByteWriter()
          .varint(Math.ceil(meta.createdMs / 1000))
          .contents()
          .copy(),
      );
    if (meta.contents.entries > 0) out.varint(CONTENTS_FIELD).sized(encodeContents(meta));
    if (meta.remote !== undefined) out.varint(REMOTE_FIELD).sized(encodePlace(meta.remote));
    out.varint(END_OF_FIELDS);
  }
  const { settings, logDirectory } = edit;
  if (settings !== undefined || logDirectory !== undefined) {
    const json = Buffer.from(JSON.stringify({ settings, logDirectory }));
    out
      .varint(SETTINGS)
      .varint(1 + json.length)
      .uint8(SETTINGS_VERSION)
      .bytes(json);
  }
  if (edit.requiredLog !== undefined) {
    out
      .varint(SHARDHOST)
      .sized(new ByteWriter().uint8(SHARDHOST_VERSION).varint(edit.requiredLog).contents().copy());
  }
  return out.contents();
}

function encodeContents({ contents, createdMs }: TableMeta): Uint8Array {
  const out = new ByteWriter().uint8(CONTENTS_VERSION).varint(contents.entries).varint(contents.garbage);
  return out.varint(contents.merges).varint(contents.rangeDeletions).varint(createdMs).contents().copy();
}

function decodeContents(field: ByteReader): Pick<TableMeta, 'contents' | 'createdMs'> {
  if (field.uint8() !== CONTENTS_VERSION) throw unsupported('a later version of shardhost wrote it');
  const [entries, garbage, merges, rangeDeletions, createdMs] = Array.from({ length: 5 }, () =>
    readBounded(field, MAX_COUNT, 'count'),
  );
  return { contents: { entries, garbage, merges, rangeDeletions }, createdMs };
}

function encodePlace({ dataBytes, sideNumber, sideBytes, url, key, sha256 }: RemotePlace): Uint8Array {
  const out = new ByteWriter().uint8(REMOTE_VERSION).varint(dataBytes).varint(sideNumber).varint(sideBytes);
  return out
    .sized(Buffer.from(url))
    .sized(Buffer.from(key))
    .sized(Buffer.from(sha256, 'hex'))
    .contents()
    .copy();
}

function decodePlace(field: ByteReader, size: number): RemotePlace {
  if (field.uint8() !== REMOTE_VERSION) throw unsupported('a later version of shardhost wrote it');
  const dataBytes = readBounded(field, size, 'size of data blocks');
  const sideNumber = readFileNumber(field);
  const sideBytes = readBounded(field, MAX_COUNT, 'size of a side file');
  if (sideBytes < size - dataBytes) throw corruption(`side file ${sideNumber} is too small for its table`);
  const [url, key, sha256] = (['utf8', 'utf8', 'hex'] as const).map((encoding) =>
    Buffer.from(field.sizedBytes()).toString(encoding),
  );
  return { url, key, sha256, dataBytes, sideNumber, sideBytes };
}

function decodeSettings(field: Buffer): Pick<VersionEdit, 'settings' | 'logDirectory'> {
  if (field[0] !== SETTINGS_VERSION) throw unsupported('a later version of shardhost wrote it');
  let parsed: Pick<VersionEdit, 'settings' | 'logDirectory'>;
  try {
    parsed = JSON.parse(field.toString('utf8', 1));
  } catch {
    throw corruption('its settings are not JSON');
  }
  checkSettings(parsed);
  return { settings: parsed.settings, logDirectory: parsed.logDirectory };
}

export function decodeEdit(record: Slice): VersionEdit {
  const reader = ByteReader.over(record);
  const edit: VersionEdit = { familyId: 0, removed: [], added: [] };
  while (!reader.done) readField(reader.varint(), reader, edit);
  return edit;
}

function readField(tag: number, reader: ByteReader, edit: VersionEdit): void {
  switch (tag) {
    case COMPARATOR:
      edit.comparator = reader.sizedText();
      break;
    case LOG_NUMBER:
      edit.logNumber = readFileNumber(reader);
      break;
    case NEXT_FILE_NUMBER:
      edit.nextFileNumber = readFileNumber(reader);
      break;
    case LAST_SEQUENCE:
      edit.lastSequence = checkedSequence(reader.varint());
      break;
    case MIN_LOG_NUMBER:
      edit.minLogNumber = readFileNumber(reader);
      break;
    case REMOVED_FILE:
      edit.removed?.push({ level: readLevel(reader), number: reader.varint() });
      break;
    case NEW_FILE:
      throw unsupported('it is a LevelDB database');
    case NEW_FILE_2:
    case NEW_FILE_3:
    case NEW_FILE_4:
      edit.added?.push({ level: readLevel(reader), meta: readTableMeta(tag, reader) });
      break;
    case FAMILY:
      edit.familyId = readBounded(reader, MAX_FAMILY_ID, 'column family');
      break;
    case CREATE_FAMILY:
      // A name is any bytes. Latin-1 carries them unchanged.
      edit.createsFamily = Buffer.from(reader.sizedBytes()).toString('latin1');
      break;
    case DROP_FAMILY:
      edit.dropsFamily = true;
      break;
    case MAX_FAMILY:
      edit.maxFamilyId = readBounded(reader, MAX_FAMILY_ID, 'column family');
      break;
    case ATOMIC_GROUP:
      edit.groupRemaining = reader.varint();
      break;
    case HISTORY_FLOOR:
      edit.historyFloor = ByteReader.over(reader.sized(new Slice())).bigUint64();
      break;
    case PERSISTS_TIMESTAMPS:
      edit.stripsTimestamps = reader.sizedBytes()[0] === 0;
      break;
    case SETTINGS:
      Object.assign(edit, decodeSettings(Buffer.from(reader.sizedBytes())));
      break;
    case SHARDHOST: {
      const fields = ByteReader.over(reader.sized(new Slice()));
      if (fields.uint8() !== SHARDHOST_VERSION) throw unsupported('a later version of shardhost wrote it');
      edit.requiredLog = readFileNumber(fields);
      break;
    }
    default:
      skipField(tag, reader);
  }
}

function skipField(tag: number, reader: ByteReader): void {
  if (BLOB_TAGS.includes(tag)) throw unsupported('it keeps values in blob files');
  if (tag === PREVIOUS_LOG_NUMBER || tag === OLD_LOG_DELETION) reader.varint();
  else if (tag === COMPACTION_CURSOR) {
    reader.varint();
    reader.skip(reader.varint());
  } else if (tag === OLD_LOG_ADDITION) {
    reader.varint();
    while (reader.varint() !== END_OF_FIELDS) reader.varint();
  } else if (tag & IGNORABLE) reader.skip(reader.varint());
  else throw unsupported(`it has the unknown tag ${tag}`);
}

function readLevel(reader: ByteReader): number {
  const level = reader.varint();
  if (level >= LEVELS) throw unsupported(`it has more than ${LEVELS} levels`);
  return level;
}

/** File names hold up to fifteen digits. */
const MAX_FILE_NUMBER = 1e14;
const MAX_FAMILY_ID = 2 ** 32 - 1;
/** Leaves room to count on exactly. */
const MAX_COUNT = 2 ** 52;

function readBounded(reader: ByteReader, max: number, what: string): number {
  const number = reader.varint();
  if (number > max) throw corruption(`it holds the impossible ${what} ${number}`);
  return number;
}

function readFileNumber(reader: ByteReader): number {
  return readBounded(reader, MAX_FILE_NUMBER, 'file number');
}

function readTableMeta(tag: number, reader: ByteReader): TableMeta {
  const number = readFileNumber(reader);
  let pathId = tag === NEW_FILE_3 ? reader.varint() : 0;
  const size = readBounded(reader, MAX_COUNT, 'table size');
  const smallest = reader.sizedBytes();
  const largest = reader.sizedBytes();
  if (Math.min(smallest.length, largest.length) < SUFFIX_BYTES)
    throw corruption(`table ${number} has a bad bound`);
  const smallestSequence = checkedSequence(reader.varint());
  const largestSequence = checkedSequence(reader.varint());
  let epoch = 0;
  let remote: RemotePlace | undefined;
  let described = { contents: UNKNOWN_CONTENTS, createdMs: 0 };
  for (
    let id = tag === NEW_FILE_4 ? reader.varint() : END_OF_FIELDS;
    id !== END_OF_FIELDS;
    id = reader.varint()
  ) {
    const field = ByteReader.over(reader.sized(new Slice()));
    if (id === EPOCH_FIELD) epoch = readBounded(field, MAX_COUNT, 'epoch');
    else if (id === CONTENTS_FIELD) described = decodeContents(field);
    else if (id === REMOTE_FIELD) remote = decodePlace(field, size);
    else if (id === CREATION_TIME_FIELD) described.createdMs = Math.min(MAX_COUNT, 1000 * field.varint());
    else if (id === HAS_TIMESTAMPS_FIELD && field.uint8() === 0)
      throw unsupported('its tables leave their timestamps out');
    else if (id === PATH_FIELD) pathId = field.uint8();
    else if (id === OLDEST_BLOB_FIELD && field.varint() !== 0)
      throw unsupported('it keeps values in blob files');
    else if (id & REQUIRED_FIELD_BIT) throw unsupported(`it describes a table with the unknown field ${id}`);
  }
  if (pathId !== 0) throw unsupported('it spreads its tables over several directories');
  return {
    number,
    size,
    smallest,
    largest,
    smallestSequence,
    largestSequence,
    epoch,
    ...described,
    ...(remote && { remote }),
  };
}
