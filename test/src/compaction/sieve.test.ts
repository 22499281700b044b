// What no reader needs really leaves the tables, and what one needs stays.
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { LoneFamily } from '../../shards/model/lone-family.js';

const DIGEST = { module: fileURLToPath(new URL('../../shards/model/digest-operator.js', import.meta.url)) };

const keyOf = (index) => index.toString(16).padStart(4, '0');
const put = (key, value, time) => ({ type: 'put', key, value, time });
const merge = (key, value, time) => ({ type: 'merge', key, value, time });
const deleteRange = (key, end, time) => ({ type: 'deleteRange', key, end, time });
const puts = (count, time) =>
  Array.from({ length: count }, (_, index) => put(keyOf(index), 'ab'.repeat(50), time));
const holding = (entries, merges = 0, rangeDeletions = 0) => ({ entries, merges, rangeDeletions });

async function open(options = {}) {
  const family = await LoneFamily.open({ compression: 'none', ...options });
  onTestFinished(() => family.engine.close());
  return family;
}

async function compacted(family) {
  await family.engine.compact();
  return family.stored;
}

test.each(['leveled', 'universal'])(
  'covered keys go, and their range deletion with them (%s)',
  async (style) => {
    const family = await open({ compaction: { style } });
    await family.write(puts(300));
    expect(await compacted(family)).toEqual(holding(300));
    await family.write([deleteRange(keyOf(10), keyOf(290))]);
    expect(await compacted(family)).toEqual(holding(20));
    await family.write([deleteRange('', 'ff')]);
    await family.engine.compact();
    expect(family.tables).toEqual([]);
  },
);

test('a snapshot keeps covered keys, under a range deletion that is cut at the end of each table', async () => {
  const family = await open();
  await family.write(puts(300));
  const sequence = family.snapshot();
  await family.write([deleteRange('', 'ff')]);
  await family.engine.compact();
  const parts = family.tables.length;
  expect(parts).toBeGreaterThan(5);
  expect(family.stored).toEqual(holding(300 + parts, 0, parts));
  expect(family.scan({}, { sequence }).rows).toHaveLength(300);
  expect(family.scan().rows).toEqual([]);
  family.release(sequence);
  expect(await compacted(family)).toEqual(holding(0));
});

test('of range deletions from one start, a flush keeps only the last', async () => {
  const family = await open({ writeBufferSize: 1 << 20 });
  await family.write(puts(1));
  family.snapshot();
  for (let end = 1; end <= 50; end++) await family.write([deleteRange('', keyOf(end))]);
  await family.engine.flush();
  expect(family.stored).toEqual(holding(2, 0, 1));
});

test.each([
  ['an associative operator', 'stringappend', 1],
  ['a module', DIGEST, 20],
])(
  'the operands of %s fold up to a snapshot, and past it once it is gone',
  async (_, mergeOperator, left) => {
    const family = await open({ mergeOperator });
    const operands = Array.from({ length: 20 }, (_, index) => merge('01', keyOf(index)));
    await family.write(operands);
    const sequence = family.snapshot();
    await family.write(operands);
    const values = () => [family.get('01', { sequence }), family.get('01')];
    const before = values();
    expect(await compacted(family)).toEqual(holding(1 + left, left));
    expect(values()).toEqual(before);
    family.release(sequence);
    expect(await compacted(family)).toEqual(holding(1));
    expect(family.get('01')).toBe(before[1]);
  },
);

test('operands over a range deletion fold without what it covers', async () => {
  const family = await open({ mergeOperator: 'stringappend' });
  await family.write([
    put('01', 'aa'),
    merge('01', 'bb'),
    deleteRange('', 'ff'),
    merge('01', 'cc'),
    merge('01', 'dd'),
  ]);
  expect(await compacted(family)).toEqual(holding(1));
  expect(family.get('01')).toBe('cc2cdd');
});

test('history stays until it is trimmed, and then only the version that the floor sees is left below it', async () => {
  const family = await open({ timestamps: true });
  for (const time of [30n, 10n, 40n, 20n]) await family.write(puts(50, time));
  expect(await compacted(family)).toEqual(holding(200));
  await family.trimHistory(35n);
  expect(await compacted(family)).toEqual(holding(100));
  expect(family.scan({}, { time: 35n }).rows).toHaveLength(50);
});

test('deletes and range deletions below the floor go with all that they hide', async () => {
  const family = await open({ timestamps: true });
  await family.write([deleteRange(keyOf(1), 'ff', 20n), { type: 'del', key: keyOf(0), time: 20n }]);
  await family.write(puts(50, 10n));
  await family.trimHistory(19n);
  await family.engine.compact();
  expect(family.scan({}, { time: 19n }).rows).toHaveLength(50);
  await family.trimHistory(20n);
  expect(await compacted(family)).toEqual(holding(0));
});

test('operands with times fold only up to the floor, since a later write may land between the others', async () => {
  const family = await open({ timestamps: true, mergeOperator: 'stringappend' });
  await family.write([
    merge('01', '04', 4n),
    merge('01', '02', 2n),
    merge('01', '06', 6n),
    merge('01', '01', 1n),
  ]);
  await family.trimHistory(3n);
  expect(await compacted(family)).toEqual(holding(3, 2));
  await family.write([merge('01', '05', 5n), merge('01', '03', 3n)]);
  expect(family.get('01')).toBe(['01', '02', '03', '04', '05', '06'].join('2c'));
});
