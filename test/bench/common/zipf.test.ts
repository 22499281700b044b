import { expect, test } from 'vitest';
import { Random } from '../../../dist/bench/common/random.js';
import { zipf } from '../../../dist/bench/common/zipf.js';

test.each([1, 2, 16])('picks each of %i ranks in proportion to 1 / (rank + 1)', (count) => {
  const draws = 200_000;
  const pick = zipf(count, new Random(1));
  const seen = new Array(count).fill(0);
  for (let draw = 0; draw < draws; draw++) seen[pick()]++;
  const total = seen.reduce((sum, _, rank) => sum + 1 / (rank + 1), 0);
  expect(Object.keys(seen)).toHaveLength(count);
  for (const [rank, times] of seen.entries()) expect(times / draws).toBeCloseTo(1 / (rank + 1) / total, 2);
});
