import { ByteReader } from '../bytes/byte-reader.js';
import { Slice } from '../bytes/region.js';
import { DELETE, type EntryType, PUT, refusalOfType } from '../entry.js';

// A log record is one write batch:
//
//   u64 first sequence ‖ u32 count ‖ entries
//   entry = u8 tag ‖ [varint family, if the tag says so] ‖ sized key ‖ [sized value, for a put]

export const BATCH_HEADER_BYTES = 12;

export const DELETE_TAG = 0x00;
export const PUT_TAG = 0x01;
/** Bytes that are never applied, and take no sequence number. */
export const LOG_DATA_TAG = 0x03;
const FAMILY_DELETE_TAG = 0x04;
const FAMILY_PUT_TAG = 0x05;
const SINGLE_DELETE_TAG = 0x07;
const FAMILY_SINGLE_DELETE_TAG = 0x08;
const NO_OP_TAG = 0x0d;

/** Walks the entries of a batch that has no header. `key` and `value` point into it. */
export class BatchEntries {
  type: EntryType = PUT;
  familyId = 0;
  readonly key = new Slice();
  readonly value = new Slice();
  private readonly reader = new ByteReader();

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
        case PUT_TAG:
        case FAMILY_PUT_TAG:
          this.familyId = tag === PUT_TAG ? 0 : reader.varint();
          this.type = PUT;
          reader.sized(this.key);
          reader.sized(this.value);
          return true;
        case DELETE_TAG:
        case SINGLE_DELETE_TAG:
        case FAMILY_DELETE_TAG:
        case FAMILY_SINGLE_DELETE_TAG:
          this.familyId = tag === DELETE_TAG || tag === SINGLE_DELETE_TAG ? 0 : reader.varint();
          this.type = DELETE;
          reader.sized(this.key);
          this.value.length = 0;
          return true;
        case LOG_DATA_TAG:
          reader.skip(reader.varint());
          break;
        case NO_OP_TAG:
          break;
        default:
          throw refusalOfType(tag);
      }
    }
    return false;
  }
}
