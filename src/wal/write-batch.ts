import { ByteReader } from '../bytes/byte-reader.js';
import { Slice } from '../bytes/region.js';
import { DELETE, type EntryType, MERGE, PUT, RANGE_DELETE, refusalOfType } from '../entry.js';
import { corruption, unsupported } from '../errors.js';

// A log record is one write batch:
//
//   u64 first sequence ‖ u32 count ‖ entries
//   entry = u8 tag ‖ [varint family, if the tag says so] ‖ sized key ‖ [sized value, unless it deletes a key]
//
// For the default family, an entry's tag is its type. A range deletion's value is the end of its range.
// In a family with timestamps, the key and that end each have the time in their last eight bytes.

export const BATCH_HEADER_BYTES = 12;

/** Bytes that are never applied, and take no sequence number. */
export const LOG_DATA_TAG = 0x03;
/** The entries up to the end marker are held under its name, until a commit or a rollback gives that. */
export const BEGIN_PREPARE_TAG = 0x09;
export const END_PREPARE_TAG = 0x0a;
export const COMMIT_TAG = 0x0b;
export const ROLLBACK_TAG = 0x0c;

const FAMILY_DELETE_TAG = 0x04;
const FAMILY_PUT_TAG = 0x05;
const FAMILY_MERGE_TAG = 0x06;
const SINGLE_DELETE_TAG = 0x07;
const FAMILY_SINGLE_DELETE_TAG = 0x08;
const NO_OP_TAG = 0x0d;
const FAMILY_RANGE_DELETE_TAG = 0x0e;
const TIMED_COMMIT_TAG = 0x15;

/** The tag of an entry that names its family. */
export function familyTagOf(type: EntryType): number {
  return type === RANGE_DELETE ? FAMILY_RANGE_DELETE_TAG : FAMILY_DELETE_TAG + type;
}

/** Hears of log data and of the markers of two-phase commit. `field` is borrowed, and `start` is where the tag is. */
export type MarkerListener = (tag: number, field: Slice, start: number) => void;

/** Walks the entries of a batch that has no header. `key` and `value` point into it. */
export class BatchEntries {
  type: EntryType = PUT;
  familyId = 0;
  readonly key = new Slice();
  readonly value = new Slice();
  private readonly reader = new ByteReader();

  /** With no listener, log data is skipped and a marker is an error. */
  constructor(private readonly onMarker?: MarkerListener) {}

  /** Just past what has been read, in the batch's region. */
  get position(): number {
    return this.reader.position;
  }

  open(entries: Slice): this {
    this.reader.reset(entries.region, entries.start, entries.start + entries.length);
    return this;
  }

  /** Lets go of the batch, which may be large. */
  close(): void {
    this.key.clear();
    this.value.clear();
    this.open(this.key);
  }

  next(): boolean {
    const reader = this.reader;
    while (!reader.done) {
      const tag = reader.uint8();
      switch (tag) {
        case PUT:
        case DELETE:
        case MERGE:
        case RANGE_DELETE:
          return this.readEntry(tag, 0);
        case FAMILY_PUT_TAG:
          return this.readEntry(PUT, reader.varint());
        case FAMILY_DELETE_TAG:
        case FAMILY_SINGLE_DELETE_TAG:
          return this.readEntry(DELETE, reader.varint());
        case FAMILY_MERGE_TAG:
          return this.readEntry(MERGE, reader.varint());
        case FAMILY_RANGE_DELETE_TAG:
          return this.readEntry(RANGE_DELETE, reader.varint());
        case SINGLE_DELETE_TAG:
          return this.readEntry(DELETE, 0);
        case NO_OP_TAG:
          break;
        default:
          this.readMarker(tag);
      }
    }
    return false;
  }

  /** Narrows the entry's keys to the form that `entry.ts` describes for a family with timestamps. */
  splitOffTime(timeBytes: number): void {
    this.key.length -= timeBytes;
    if (this.type === RANGE_DELETE) this.value.length -= timeBytes;
    if (this.key.length < 0 || this.value.length < 0)
      throw corruption('a key is too short to hold its timestamp');
  }

  private readEntry(type: EntryType, familyId: number): true {
    this.type = type;
    this.familyId = familyId;
    this.reader.sized(this.key);
    if (type === DELETE) this.value.length = 0;
    else this.reader.sized(this.value);
    return true;
  }

  private readMarker(tag: number): void {
    if (tag === TIMED_COMMIT_TAG)
      throw unsupported('it holds transactions that get their timestamp at the commit');
    if (tag !== LOG_DATA_TAG && (tag < BEGIN_PREPARE_TAG || tag > ROLLBACK_TAG)) throw refusalOfType(tag);
    const start = this.reader.position - 1;
    if (tag === BEGIN_PREPARE_TAG) this.value.length = 0;
    else this.reader.sized(this.value);
    if (this.onMarker !== undefined) this.onMarker(tag, this.value, start);
    else if (tag !== LOG_DATA_TAG) throw corruption('a marker of a transaction lies among plain writes');
  }
}
