import { describe, expect, test } from 'vitest';
import { checkDamage } from '../../support/checks/damage.js';
import { checkIoErrors } from '../../support/checks/io-errors.js';
import { checkPowerLoss } from '../../support/checks/power-loss.js';

describe.each([
  ['sync', 11],
  ['buffered', 12],
  ['none', 13],
])('with wal %s', (wal, seed) => {
  test('a power cut at any operation leaves a prefix with all that was promised', async () => {
    const counts = await checkPowerLoss(seed, { wal, writes: 8, killShare: 0.15 });
    for (const what of ['kills', 'log switches', 'manifest switches', 'power cuts during recovery'])
      expect(counts[what], what).toBeGreaterThan(3);
  });

  test('a failure of any kind of call is reported, loses nothing and passes', async () => {
    const counts = await checkIoErrors(seed, { wal, positions: 5 });
    const kinds = ['create', 'open', 'read', 'write', 'sync', 'syncDirectory', 'rename', 'remove', 'close'];
    for (const kind of [...kinds, 'short write', 'full disk'])
      expect(counts[`faults: ${kind}`], kind).toBeGreaterThan(0);
  });
});

test.each([1, 3])('damage is reported and never returned as data (seed %i)', async (seed) => {
  const counts = await checkDamage(seed, { offsets: 20 });
  for (const kind of ['.sst', '.log', 'MANIFEST', 'CURRENT'])
    expect(counts[`damaged files: ${kind}`], kind).toBeGreaterThan(10);
});
