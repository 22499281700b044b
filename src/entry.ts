import { Region, Slice } from './bytes/region.js';
import { corruption, type ShardhostError, unsupported } from './errors.js';

// An entry is a user key, a sequence number, a type and a value. In files the first three form an
// internal key: the user key, then the suffix `u64(sequence × 256 + type)`. Entries sort by user
// key ascending, then by sequence descending.
//
// In a family with timestamps, a `u64` time lies between the user key and the suffix, and a key's
// versions sort by time descending before they do by sequence. Code passes such a key as a slice of
// the user key alone, so that comparing, seeking and hashing are the same in every family. The time
// is the eight bytes that follow the slice in its region: see `timeOf`.

export const DELETE = 0;
export const PUT = 1;
export const MERGE = 2;
/** Its key is the start of the range and its value the end. No cursor over data gives one. */
export const RANGE_DELETE = 0x0f;
export type EntryType = typeof DELETE | typeof PUT | typeof MERGE | typeof RANGE_DELETE;
/** How a table with timestamps stores `DELETE`. */
export const TIMED_DELETE = 0x14;
const SINGLE_DELETE = 7;

export const SUFFIX_BYTES = 8;
export const TIME_BYTES = 8;
export const MAX_TIME: bigint = 2n ** 64n - 1n;
export const MAX_KEY_BYTES = 64 * 1024;
export const MAX_VALUE_BYTES = 256 * 1024 * 1024;
export const MAX_BATCH_BYTES = 512 * 1024 * 1024;

const LOW_SEQUENCE_RANGE = 2 ** 24;

export function writeSuffix(view: DataView, position: number, sequence: number, type: number): void {
  view.setInt32(position, (sequence << 8) | type, true);
  view.setUint32(position + 4, Math.floor(sequence / LOW_SEQUENCE_RANGE), true);
}

export function readSequence(view: DataView, suffixPosition: number): number {
  const low = view.getUint32(suffixPosition, true) >>> 8;
  return view.getUint32(suffixPosition + 4, true) * LOW_SEQUENCE_RANGE + low;
}

/** Files hold 56 bits, a number holds 53. */
export function checkedSequence(sequence: number): number {
  if (sequence > Number.MAX_SAFE_INTEGER) throw unsupported('it holds a sequence number past 2^53');
  return sequence;
}

/** The meaning of a type byte in a table. */
export function entryTypeOf(stored: number): EntryType {
  if (stored === PUT) return PUT;
  if (stored === DELETE || stored === SINGLE_DELETE || stored === TIMED_DELETE) return DELETE;
  if (stored === MERGE) return MERGE;
  throw refusalOfType(stored);
}

/** Why an entry type or write batch tag cannot be read. The two share their numbers. */
export function refusalOfType(stored: number): ShardhostError {
  const feature = featureOfType(stored);
  return feature ? unsupported(`it holds ${feature}`) : corruption(`an entry has the unknown type ${stored}`);
}

function featureOfType(stored: number): string | undefined {
  if (stored === 0x10 || stored === 0x11) return 'references to blob files';
  if (stored === 0x16 || stored === 0x17) return 'wide-column entities';
  if (stored === 0x18 || stored === 0x19) return 'timed puts';
  if (stored === 0x12 || stored === 0x13) return 'transactions that write before they commit';
  return undefined;
}

/** Aliases `internalKey`. `timeBytes` is `TIME_BYTES` in a family with timestamps, and else 0. */
export function userKeyOf(internalKey: Uint8Array, timeBytes = 0): Slice {
  return new Slice().set(Region.over(internalKey), 0, internalKey.length - SUFFIX_BYTES - timeBytes);
}

/** Only in a family with timestamps. */
export function timeOf(key: Slice): bigint {
  return key.region.view.getBigUint64(key.start + key.length, true);
}

/** Negative if the time after `a` is the later one, which sorts first. */
export function compareTimes(a: Slice, b: Slice): number {
  const [left, right] = [a.start + a.length, b.start + b.length];
  return (
    b.region.view.getUint32(right + 4, true) - a.region.view.getUint32(left + 4, true) ||
    b.region.view.getUint32(right, true) - a.region.view.getUint32(left, true)
  );
}

/** The suffix of a table's upper bound that is the end of a range deletion. */
export const RANGE_END_SUFFIX: Uint8Array = Buffer.from('0fffffffffffffff', 'hex');

/** Such a bound lies just before its user key, which the table therefore does not hold. */
export function isRangeEnd(bound: Uint8Array): boolean {
  return Buffer.compare(bound.subarray(-SUFFIX_BYTES), RANGE_END_SUFFIX) === 0;
}
