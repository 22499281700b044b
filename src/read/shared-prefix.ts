import { Slice } from '../bytes/region.js';

/** The bytes that every key from `lower` up to, but not including, `upper` starts with. Aliases `lower`. */
export function sharedPrefix(lower: Slice, upper: Slice | undefined): Slice {
  const byteOf = (key: Slice, index: number): number => key.region.view.getUint8(key.start + index);
  let length = 0;
  if (upper !== undefined) {
    const limit = Math.min(lower.length, upper.length);
    while (length < limit && byteOf(lower, length) === byteOf(upper, length)) length++;
    // A `prefix` scan ends at its prefix with the last byte raised, which no key in the range reaches.
    const isRaised =
      length < limit && upper.length === length + 1 && byteOf(upper, length) === byteOf(lower, length) + 1;
    if (!isRaised) return new Slice().set(lower.region, lower.start, length);
    length++;
  }
  while (length < lower.length && byteOf(lower, length) === 0xff) length++;
  return new Slice().set(lower.region, lower.start, length);
}
