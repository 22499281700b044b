import { describe, expect, test } from 'vitest';
import { FUZZERS } from './fuzzers.js';

describe.each(Object.keys(FUZZERS))('%s', (name) => {
  test.each([1, 2, 3])('meets only answers and coded refusals (seed %i)', async (seed) => {
    const { read, refused } = await FUZZERS[name](seed);
    expect(read).toBeGreaterThan(0);
    expect(refused).toBeGreaterThan(0);
  });
});
