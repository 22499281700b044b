import { pino } from 'pino';
import { expect, test } from 'vitest';
import {
  binary,
  declared,
  fill,
  KIB,
  namesOf,
  newFolder,
  outcomeOf,
  testHost,
  untilStats,
} from '../support/hosts.js';
import { ThreadFaults } from '../support/thread-faults.js';

/** Two shards with descriptors for one of them. */
const crowded = (options) => ({
  workers: 1,
  groups: { g: { resources: { openFiles: { limit: 8 } } } },
  shards: { a: { group: 'g', ...options }, b: { group: 'g' } },
});

test.each([
  ['whose log once failed', {}, /\/a-.*\.log$/, 1],
  ['that cannot be saved', { wal: 'none' }, /\/a-.*\.sst$/, undefined],
])('a shard %s keeps no other from opening, and loses nothing', async (_, options, path, times) => {
  const faults = new ThreadFaults({ full: { call: 'write', path, action: 'ENOSPC' } });
  const host = await testHost(crowded(options), faults);
  await host.shard('a').put('k', 'kept');
  faults.on('full', times);
  await outcomeOf(host.shard('a').put('other', 'v'));
  await host.shard('b').put('k', 'v');
  faults.off('full');
  expect(await host.shard('a').get('k')).toBe('kept');
});

test('a shard that always has a sync under way takes turns with one that waits', async () => {
  const faults = new ThreadFaults({ slow: { call: 'sync', path: /\/a-.*\.log$/, action: 10 } });
  const host = await testHost(crowded({ wal: 'sync' }), faults);
  faults.on('slow');
  const puts = [host.shard('a').put('k', 'v')];
  await puts[0];
  const timer = setInterval(() => puts.push(host.shard('a').put('k', 'v')), 1);
  for (let turn = 0; turn < 3; turn++) await host.shard('b').put('k', 'v');
  clearInterval(timer);
  expect(new Set(await Promise.all(puts.map(outcomeOf)))).toEqual(new Set(['fulfilled']));
});

test('shards whose replay waits for bandwidth keep no other from opening', async () => {
  const slow = namesOf(8);
  const config = {
    dir: newFolder(),
    workers: 1,
    groups: { g: {} },
    shards: { ...declared(slow, { group: 'g' }), free: {} },
  };
  let host = await testHost(config);
  for (const name of slow) await fill(binary(host, name), 320 * KIB);
  await host.close();

  host = await testHost({ ...config, groups: { g: { resources: { compactionIo: { rate: '1KiB/s' } } } } });
  const reads = slow.map((name) => host.shard(name).keys().all());
  await untilStats(host, ({ resources }) => resources.compactionPool.queued === 8);
  await host.shard('free').put('k', 'v');
  await host.close();
  expect((await Promise.all(reads)).map((keys) => keys.length)).toEqual(slow.map(() => 320));
});

test('a limit that is too low for the threads is pointed out', async () => {
  const lines = [];
  await testHost({ ...crowded({}), log: pino({}, { write: (line) => lines.push(line) }) });
  expect(lines.join('')).toContain('groups.g.resources.openFiles.limit can be passed');
});
