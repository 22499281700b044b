import { expect, test } from 'vitest';
import { SyncLine } from '../../dist/shards/worker/sync-line.js';
import { declared, namesOf, testHost, until } from '../support/hosts.ts';
import { ManualClock } from '../support/manual-clock.js';
import { ThreadFaults } from '../support/thread-faults.js';

/** More than there can be lanes. */
const SLOW = namesOf(18, 'slow');

async function hostWithSlowShards() {
  const faults = new ThreadFaults({
    held: { call: 'sync', path: /slow.*\.log$/, action: 'hold' },
    counted: { call: 'sync', path: /last.*\.log$/, action: 0 },
  });
  const names = [...SLOW, 'last'];
  const host = await testHost({ workers: 1, shards: declared(names, { wal: 'sync' }) }, faults);
  await Promise.all(names.map((name) => host.shard(name).put('k', 'v')));
  faults.on('held');
  faults.on('counted');
  return { host, faults, slow: Promise.all(SLOW.map((name) => host.shard(name).put('k', 'v'))) };
}

test('shards whose syncs hang do not keep another from its own for long', async () => {
  const { host, faults, slow } = await hostWithSlowShards();
  await until(() => faults.hits('held') > 1);
  await host.shard('last').put('k', 'new');
  expect(faults.hits('counted')).toBe(1);
  faults.off('held');
  await slow;
});

test('each sync that ends lets in one shard, in order, and an empty line keeps no timer', async () => {
  const clock = new ManualClock();
  const line = new SyncLine(1, clock);
  const ends = [];
  const syncs = [1, 2].map(() => line.during(new Promise((resolve) => ends.push(resolve))));
  const entered = [];
  for (const name of ['a', 'b']) void line.wait().then(() => entered.push(name));
  expect(line.isFull).toBe(true);
  for (const [index, expected] of [['a'], ['a', 'b']].entries()) {
    ends[index]();
    await syncs[index];
    await null;
    expect(entered).toEqual(expected);
  }
  clock.advance(1000);
  expect([line.isFull, clock.timerCount]).toEqual([false, 0]);
});
