import { expect, test } from 'vitest';
import { checkCatalogPowerLoss } from '../support/checks/catalog-power-loss.js';
import { checkKills } from '../support/checks/kills.js';
import { declared, keyOf, namesOf, outcomeOf, testHost, until, untilStats } from '../support/hosts.js';
import { ThreadFaults } from '../support/thread-faults.js';

test('no acknowledged write is missing after kills at random moments', async () => {
  const counts = await checkKills(1, { kills: 6 });
  expect(counts['acknowledged batches']).toBeGreaterThan(100);
});

test('creating and dropping shards survives a power cut at every file operation', async () => {
  expect((await checkCatalogPowerLoss(1))['power cuts']).toBeGreaterThan(500);
});

test.each([
  ['a record', ({ path }) => path.endsWith('SHARDHOST.new')],
  ['the folder of shards', ({ path }) => path.endsWith('/shards')],
  ['the trash folder', ({ path }) => path.endsWith('/trash')],
  ['the root', ({ path }) => path.endsWith('/root')],
  ["the root's parent", ({ path }) => path.endsWith('/missing')],
])('that check fails without the sync of %s', async (_, ignoreSync) => {
  await expect(checkCatalogPowerLoss(1, { ignoreSync })).rejects.toThrow();
});

test('writes that wait for one sync share it, and fail together without a trace', async () => {
  const faults = new ThreadFaults({
    counted: { call: 'sync', path: /\.log$/, action: 0 },
    failing: { call: 'sync', path: /\.log$/, action: 'EIO' },
  });
  const host = await testHost({ shards: declared(namesOf(2), { wal: 'sync' }) }, faults);
  const shard = host.shard('s0');
  await shard.put('k', 'before');
  faults.on('counted');
  await Promise.all(
    Array.from({ length: 1000 }, (_, index) => Promise.all([shard.put(keyOf(index), 'v'), shard.get('k')])),
  );
  expect(faults.hits('counted')).toBeGreaterThan(0);
  expect(faults.hits('counted')).toBeLessThan(100);

  faults.off('counted');
  faults.on('failing', 1);
  const [put, seen, del] = [shard.put('k', 'refused'), shard.get('k'), shard.del(keyOf(0))];
  expect([await outcomeOf(put), await seen, await outcomeOf(del)]).toEqual([
    'IO_ERROR',
    'before',
    'IO_ERROR',
  ]);
  expect((await host.stats()).shards.s0.error.code).toBe('IO_ERROR');
  await shard.put('after', 'v');
  expect(await shard.getMany(['k', keyOf(0)])).toEqual(['before', 'v']);
});

test('a buffered log is synced in the background, and a failure there is repaired by a flush', async () => {
  const faults = new ThreadFaults({ failing: { call: 'sync', path: /\.log$/, action: 'EIO' } });
  const host = await testHost({ shards: { a: {} } }, faults);
  faults.on('failing');
  await host.shard('a').put('k', 'v');
  await until(() => faults.hits('failing') > 0);
  await untilStats(host, ({ shards }) => shards.a.flushes === 1);
  expect(faults.hits('failing'), 'a failed sync is not tried again').toBe(1);
});

test('a failed read has its code, shows in the statistics, and passes with its fault', async () => {
  const faults = new ThreadFaults({ unreadable: { call: 'read', path: /\.sst$/, action: 'EIO' } });
  const host = await testHost({ shards: { a: {} } }, faults);
  const shard = host.shard('a');
  await shard.put('k', 'v');
  await shard.flush();
  faults.on('unreadable');
  await expect(shard.get('k')).rejects.toMatchObject({
    code: 'IO_ERROR',
    message: expect.stringMatching(/shard "a".*\.sst/),
  });
  expect(await outcomeOf(shard.keys().all())).toBe('IO_ERROR');
  expect((await host.stats()).shards.a.error.code).toBe('IO_ERROR');
  faults.off('unreadable');
  expect(await shard.get('k')).toBe('v');
  expect((await host.stats()).shards.a.error).toBeNull();
});
