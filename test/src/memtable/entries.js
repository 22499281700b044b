import { Slice } from '../../../dist/src/bytes/region.js';
import { timeOf } from '../../../dist/src/entry.js';

// In these tests, keys and values are latin1 strings, which compare as their bytes do.

export const KINDS = ['skipList', 'hashSkipList', 'hashLinkList', 'vector'];

/** A slice of `text`, with `time` after it. */
export function sliceOf(text, time = 0n) {
  const bytes = Buffer.alloc(text.length + 8);
  bytes.write(text, 'latin1');
  bytes.writeBigUInt64LE(time, text.length);
  const slice = Slice.over(bytes);
  slice.length = text.length;
  return slice;
}

export const textOf = ({ region, start, length }) => region.bytes.toString('latin1', start, start + length);

export function stage(memtable, { type, key, value, sequence, time }) {
  return memtable.stage(type, sliceOf(key, time), sliceOf(value), sequence);
}

export function entryAt(cursor, timestamps) {
  const { type, key, sequence } = cursor;
  return {
    type,
    key: textOf(key),
    value: textOf(cursor.value()),
    sequence,
    time: timestamps ? timeOf(key) : 0n,
  };
}

export function compareEntries(a, b) {
  if (a.key !== b.key) return a.key < b.key ? -1 : 1;
  if (a.time !== b.time) return a.time > b.time ? -1 : 1;
  return b.sequence - a.sequence;
}
