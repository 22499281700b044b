import { expect, test } from 'vitest';
import { Random } from '../../../dist/bench/common/random.js';
import { zipf, zipfRanks } from '../../../dist/bench/common/zipf.js';

test.each([1, 2, 16])('picks each of %i ranks in proportion to 1 / (rank + 1)', (count) => {
  const draws = 200_000;
  const pick = zipf(count, new Random(1));
  const seen = new Array(count).fill(0);
  for (let draw = 0; draw < draws; draw++) seen[pick()]++;
  const total = seen.reduce((sum, _, rank) => sum + 1 / (rank + 1), 0);
  expect(Object.keys(seen)).toHaveLength(count);
  for (const [rank, times] of seen.entries()) expect(times / draws).toBeCloseTo(1 / (rank + 1) / total, 2);
});

test.each([0.3, 0.99, 3])('follows the exponent %d, and a count that changes', (exponent) => {
  const draws = 100_000;
  const pick = zipfRanks(exponent, new Random(1));
  expect(pick(1)).toBe(0);
  const seen = new Array(8).fill(0);
  for (let draw = 0; draw < draws; draw++) seen[pick(8)]++;
  const total = seen.reduce((sum, _, rank) => sum + (rank + 1) ** -exponent, 0);
  for (const [rank, times] of seen.entries())
    expect(times / draws).toBeCloseTo((rank + 1) ** -exponent / total, 2);
});
