import { expect, onTestFinished, test } from 'vitest';
import { LoneFamily } from '../../shards/model/lone-family.js';

/** A scan that stepped over this many keys would need several pages. */
const KEY_COUNT = 10_000;

const keyOf = (index) => index.toString(16).padStart(4, '0');
const put = (index, value, time) => ({ type: 'put', key: keyOf(index), value, time });
const covering = (time) => ({ type: 'deleteRange', key: keyOf(1), end: keyOf(KEY_COUNT - 1), time });

async function filled(options, time) {
  const family = await LoneFamily.open({ compaction: { targetFileSize: 32 * 1024 }, ...options });
  onTestFinished(() => family.engine.close());
  await family.write(Array.from({ length: KEY_COUNT }, (_, index) => put(index, 'aa', time)));
  await family.engine.compact();
  return family;
}

function expectBothWays(family, view, rows, pages) {
  expect(family.scan({}, view)).toEqual({ rows, pages });
  expect(family.scan({ reverse: true }, view)).toEqual({ rows: rows.toReversed(), pages });
}

const AROUND = [
  [keyOf(0), 'aa'],
  [keyOf(5000), 'bb'],
  [keyOf(KEY_COUNT - 1), 'aa'],
];

test('a scan leaps over a covered stretch, and still finds what was written into it since', async () => {
  const family = await filled({});
  const sequence = family.snapshot();
  await family.write([covering(), put(5000, 'bb')]);
  expectBothWays(family, {}, AROUND, 1);
  await family.engine.flush();
  expectBothWays(family, {}, AROUND, 1);
  expect(family.scan({}, { sequence }).rows).toHaveLength(KEY_COUNT);
});

test("a scan leaps over what a transaction's own range deletion covers", async () => {
  const family = await filled({});
  expectBothWays(family, { own: [covering(), put(5000, 'bb')] }, AROUND, 1);
});

test('with timestamps a scan does not leap, since an older table may hold a later time', async () => {
  const family = await filled({ timestamps: true }, 1n);
  await family.write([put(5000, 'bb', 3n)]);
  await family.engine.compact();
  await family.write([covering(2n)]);
  expect(family.scan().rows).toEqual(AROUND);
  expect(family.scan({ reverse: true }).rows).toEqual(AROUND.toReversed());
});
