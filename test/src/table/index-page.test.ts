import { expect, test } from 'vitest';
import { Slice } from '../../../dist/src/bytes/region.js';
import { findSlot, IndexPageBuilder, slotHandle, slotKey } from '../../../dist/src/table/index-page.js';
import { SeededRandom } from '../../support/seeded-random.js';

test.each([0, 3, 55, 56, 80])('a search agrees with a walk over keys that share %i bytes', (shared) => {
  const random = new SeededRandom(shared);
  const builder = new IndexPageBuilder();
  const stem = Buffer.alloc(shared, 0x7f);
  const tail = () =>
    Buffer.from(Array.from({ length: random.between(0, 7) }, () => random.pick([0, 0x7f, 0x80, 0xff])));
  for (const count of [0, 1, 2, 5, 150]) {
    const keys = Array.from({ length: count }, () => Buffer.concat([stem, tail()])).sort(Buffer.compare);
    builder.reset();
    for (const [slot, key] of keys.entries()) builder.add(Slice.over(key), 2 ** 40 + slot, slot);
    const page = builder.finish();
    expect(keys.map((_, slot) => [Buffer.from(slotKey(page, slot).copy()), slotHandle(page, slot)])).toEqual(
      keys.map((key, slot) => [key, { offset: 2 ** 40 + slot, size: slot }]),
    );
    const strangers = Array.from({ length: 200 }, () =>
      Buffer.concat([stem.subarray(0, random.pick([shared, random.between(0, shared)])), tail()]),
    );
    const targets = [...keys, ...strangers];
    expect(targets.map((target) => findSlot(page, Slice.over(target)))).toEqual(
      targets.map((target) => keys.filter((key) => key.compare(target) < 0).length),
    );
  }
});
