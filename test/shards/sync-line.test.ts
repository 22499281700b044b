import { expect, test } from 'vitest';
import { SyncLine } from '../../dist/shards/worker/sync-line.js';
import { SyncWaves } from '../../dist/shards/worker/sync-waves.js';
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

test('a wave ends with its last sync, or without one that is slow, and then keeps no timer', async () => {
  const clock = new ManualClock();
  const waves = new SyncWaves(clock);
  const hasEnded = (wait) =>
    Promise.race([wait.then(() => true), new Promise((resolve) => setImmediate(resolve, false))]);
  const [quick, slow] = [waves.join(), waves.join()];
  waves.leave(quick);
  const first = waves.wait();
  expect([waves.isUnderWay(quick), await hasEnded(first)]).toEqual([true, false]);
  clock.advance(2);
  expect([waves.isUnderWay(quick), await hasEnded(first)]).toEqual([false, true]);

  const [early, late] = [waves.join(), waves.join()];
  waves.leave(early);
  const second = waves.wait();
  waves.leave(slow);
  expect(await hasEnded(second)).toBe(false);
  waves.leave(late);
  expect([await hasEnded(second), clock.timerCount]).toEqual([true, 0]);
});

test('a busy shard goes on syncing beside one whose sync hangs', async () => {
  const faults = new ThreadFaults({ held: { call: 'sync', path: /slow.*\.log$/, action: 'hold' } });
  const host = await testHost({ workers: 1, shards: declared(['slow', 'busy'], { wal: 'sync' }) }, faults);
  await host.shard('slow').put('k', 'v');
  faults.on('held');
  const slow = host.shard('slow').put('k', 'v');
  await until(() => faults.hits('held') > 0);
  for (let round = 0; round < 5; round++)
    await Promise.all(['a', 'b'].map((key) => host.shard('busy').put(key, `${round}`)));
  expect(await host.shard('busy').getMany(['a', 'b'])).toEqual(['4', '4']);
  faults.off('held');
  await slow;
});
