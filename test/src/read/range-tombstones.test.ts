import { expect, test } from 'vitest';
import { Slice } from '../../../dist/src/bytes/region.js';
import { newestFirst, RangeTombstones } from '../../../dist/src/range-tombstones.js';
import { SeededRandom } from '../../support/seeded-random.js';

const keyOf = (index) => Slice.over(Buffer.from(String(index).padStart(6, '0')));

function newestOver(tombstones, index, sees = (_tombstone) => true) {
  const search = { key: keyOf(index), found: undefined, sees };
  tombstones.findNewest(search);
  return search.found?.sequence;
}

/** `looks.count` rises whenever a field of it is read. */
function counted(looks, from, to, sequence) {
  return new Proxy(
    { start: keyOf(from), end: keyOf(to), sequence, time: 0n },
    {
      get(tombstone, field) {
        looks.count++;
        return tombstone[field];
      },
    },
  );
}

test('searches between adds find what a look at every range deletion finds', () => {
  const random = new SeededRandom(1);
  const tombstones = new RangeTombstones();
  const added = [];
  const sequences = (list) => list.toSorted(newestFirst).map(({ sequence }) => sequence);
  for (let sequence = 1; sequence <= 600; sequence++) {
    const from = random.between(0, 200);
    const to = from + random.between(1, random.pick([3, 100]));
    added.push({
      from,
      to,
      start: keyOf(from),
      end: keyOf(to),
      sequence,
      time: BigInt(random.between(0, 5)),
    });
    tombstones.add(added.at(-1));
    if (random.fraction() < 0.3) continue;

    const [index, limit] = [random.between(0, 300), random.between(0, 2 * sequence)];
    const covering = added.filter((tombstone) => tombstone.from <= index && index < tombstone.to);
    const sees = (tombstone) => tombstone.sequence <= limit;
    const found = [];
    tombstones.collect(keyOf(index), found);
    expect(sequences(found)).toEqual(sequences(covering));
    expect(newestOver(tombstones, index, sees)).toBe(sequences(covering.filter(sees))[0]);
    const startsOf = (list) => list.map((tombstone) => tombstone.from);
    if (random.fraction() < 0.05)
      expect(startsOf(tombstones.all)).toEqual(startsOf(added).sort((a, b) => a - b));
  }
});

test('a read after each range deletion does not go over all the earlier ones', () => {
  const looks = { count: 0 };
  const tombstones = new RangeTombstones();
  for (let sequence = 1; sequence <= 4000; sequence++) {
    const from = (sequence * 7919) % 4000;
    tombstones.add(counted(looks, from, from + 1, sequence));
    expect(newestOver(tombstones, from)).toBe(sequence);
  }
  expect(looks.count / 4000).toBeLessThan(400);
});

test('a read under many range deletions from one start looks at few of them', () => {
  const looks = { count: 0 };
  const tombstones = new RangeTombstones();
  for (let sequence = 1; sequence <= 4000; sequence++) tombstones.add(counted(looks, 0, sequence, sequence));
  newestOver(tombstones, 0);
  looks.count = 0;
  expect(newestOver(tombstones, 1)).toBe(4000);
  expect(looks.count).toBeLessThan(400);
});
