import { compareSlices } from '../bytes/region.js';
import { SUFFIX_BYTES, TIME_BYTES, userKeyOf } from '../entry.js';
import { corruption } from '../errors.js';
import type { FamilyState, ManifestState } from './manifest-state.js';
import { LEVELS } from './version-edit.js';

/** Refuses a manifest whose edits are each well formed, but under which reads would miss keys. */
export function checkState(state: ManifestState): void {
  const numbers = new Set<number>();
  for (const family of state.families.values()) {
    for (const { meta } of family.tables.values()) {
      if (numbers.has(meta.number)) throw corruption(`it adds table ${meta.number} twice`);
      numbers.add(meta.number);
      if (family.hasTimes && Math.min(meta.smallest.length, meta.largest.length) < SUFFIX_BYTES + TIME_BYTES)
        throw corruption(`table ${meta.number} has a bad bound`);
      if (meta.largestSequence > state.lastSequence)
        throw corruption(`table ${meta.number} is newer than its last sequence number`);
    }
    for (let level = 0; level < LEVELS; level++) checkRanges(family, level);
  }
}

function checkRanges(family: FamilyState, level: number): void {
  const timeBytes = family.hasTimes ? TIME_BYTES : 0;
  const ranges = [...family.tables.values()]
    .filter((table) => table.level === level)
    .map(({ meta }) => ({
      number: meta.number,
      from: userKeyOf(meta.smallest, timeBytes),
      to: userKeyOf(meta.largest, timeBytes),
    }))
    .sort((a, b) => compareSlices(a.from, b.from) || compareSlices(a.to, b.to));
  for (const [index, { number, from, to }] of ranges.entries()) {
    if (compareSlices(from, to) > 0) throw corruption(`table ${number} ends before it begins`);
    // The versions of one key may span neighbouring tables.
    if (level > 0 && index > 0 && compareSlices(ranges[index - 1].to, from) > 0)
      throw corruption(`tables ${ranges[index - 1].number} and ${number} overlap in level ${level}`);
  }
}
