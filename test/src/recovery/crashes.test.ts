import { describe, expect, test } from 'vitest';
import { checkAcrossShards } from '../../support/checks/across-shards.js';
import { checkDamage, checkOlderLogDamage } from '../../support/checks/damage.js';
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

describe.each([
  ['buffered', 3],
  ['none', 4],
])('with families, merges, transactions and moving logs, and wal %s', (wal, seed) => {
  test('a power cut leaves a prefix with all that was promised', async () => {
    const options = { wal, features: true, writes: 6, cutShare: 0.03, killShare: 0.1 };
    const counts = await checkPowerLoss(seed, options);
    expect(counts['power cuts']).toBeGreaterThan(30);
    expect('steps with older logs in use' in counts).toBe(wal !== 'none');
  });
});

test('with those features, a failure of any kind of call loses nothing and passes', async () => {
  const counts = await checkIoErrors(3, { wal: 'buffered', features: true, positions: 1 });
  expect(counts['faults: sync']).toBeGreaterThan(0);
});

test('a batch across shards is in all of them or none, after any crash or failure', async () => {
  const counts = await checkAcrossShards(1, { batches: 2, cutShare: 0.2, faultShare: 0.05 });
  for (const what of ['power cuts', 'kills', 'faults', 'pledges found'])
    expect(counts[what], what).toBeGreaterThan(3);
});

test('harm to a log that a slow family still needs is corruption', async () => {
  expect((await checkOlderLogDamage(1))['damaged older logs']).toBeGreaterThan(30);
});
