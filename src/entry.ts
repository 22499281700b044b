import { Region, Slice } from './bytes/region.js';
import { corruption, type ShardhostError, unsupported } from './errors.js';

// An entry is a user key, a sequence number, a type and a value. In files the first three form an
// internal key: the user key, then the suffix `u64(sequence × 256 + type)`. Entries sort by user
// key ascending, then by sequence descending.

export const DELETE = 0;
export const PUT = 1;
export type EntryType = typeof DELETE | typeof PUT;
const SINGLE_DELETE = 7;

export const SUFFIX_BYTES = 8;
export const MAX_KEY_BYTES = 64 * 1024;
export const MAX_VALUE_BYTES = 256 * 1024 * 1024;
export const MAX_BATCH_BYTES = 512 * 1024 * 1024;

const LOW_SEQUENCE_RANGE = 2 ** 24;

export function writeSuffix(view: DataView, position: number, sequence: number, type: EntryType): void {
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
  if (stored === DELETE || stored === SINGLE_DELETE) return DELETE;
  throw refusalOfType(stored);
}

/** Why an entry type or write batch tag cannot be read. The two share their numbers. */
export function refusalOfType(stored: number): ShardhostError {
  const feature = featureOfType(stored);
  return feature ? unsupported(`it holds ${feature}`) : corruption(`an entry has the unknown type ${stored}`);
}

function featureOfType(stored: number): string | undefined {
  if (stored === 0x02 || stored === 0x06) return 'merge operands';
  if (stored === 0x0e || stored === 0x0f) return 'range deletions';
  if (stored === 0x10 || stored === 0x11) return 'references to blob files';
  if (stored === 0x14) return 'user timestamps';
  if (stored === 0x16 || stored === 0x17) return 'wide-column entities';
  if (stored === 0x18 || stored === 0x19) return 'timed puts';
  if ((stored >= 0x09 && stored <= 0x0c) || stored === 0x12 || stored === 0x13 || stored === 0x15) {
    return 'two-phase transactions';
  }
  return undefined;
}

/** Aliases `internalKey`. */
export function userKeyOf(internalKey: Uint8Array): Slice {
  return new Slice().set(Region.over(internalKey), 0, internalKey.length - SUFFIX_BYTES);
}
