import { cpSync, existsSync, mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { shardPath } from '../../../dist/shards/root-layout.js';
import { Lane, RangeFetcher } from '../../../dist/shards/worker/tier/range-fetcher.js';
import { binary, fill, KIB, keyOf, newFolder, outcomeOf, testHost, until } from '../../support/hosts.js';
import { ManualClock } from '../../support/manual-clock.js';
import { ThreadFaults } from '../../support/thread-faults.js';
import { contentsOf, hostOn, newFileRemote, objectsOf } from './remotes.ts';
import { sharedHost } from './shared-host.ts';
import { COLD, coldShard, filesOf, statsOf, tieringSuite } from './tiering-suite.ts';

const DEATHS = {
  beforeUpload: { role: 'remote', call: 'sync', path: /\.side$/, action: 'exit' },
  beforeCommit: { role: 'worker', call: 'open', path: /MANIFEST/, mode: 'update', action: 'exit' },
  afterCommit: { role: 'worker', call: 'rename', path: /\.sst$/, action: 'exit' },
};
const faults = new ThreadFaults({
  ...DEATHS,
  duringDrop: { role: 'worker', call: 'rename', path: /\.side$/, action: 'exit' },
  sideSync: { role: 'remote', call: 'sync', path: /\.side$/, action: 'hold' },
  folderSync: { role: 'remote', call: 'syncDirectory', path: /synced[^/]*$/, action: 'hold' },
  manifestSync: { role: 'worker', call: 'sync', path: /MANIFEST/, action: 'hold' },
});
const shared = sharedHost(undefined, faults);

tieringSuite(shared, ['leveled', 'universal', 'fifo']);

test('requests that hang keep no other shard waiting, and end in TIMEOUT with all behind them', async () => {
  const clock = new ManualClock();
  const signals: AbortSignal[] = [];
  const fetcher = new RangeFetcher(clock, (key, start, end, signal) => {
    if (key === 'quick') return Promise.resolve(new Uint8Array(end - start));
    signals.push(signal);
    return new Promise(() => {});
  });
  const want = (lane, key) =>
    new Promise((resolve) => {
      const miss = { place: { key }, start: 0, end: 10 };
      const fetch = fetcher.want(lane, miss, 'none', false, () => resolve(fetch.error?.code ?? 'read'));
    });
  const hanging = [new Lane(), new Lane(), new Lane()].flatMap((lane, shard) =>
    Array.from({ length: 20 }, (_, table) => want(lane, `${shard}-${table}`)),
  );
  await turn();
  expect([signals.length, await want(new Lane(), 'quick')]).toEqual([16, 'read']);
  clock.advance(20_000);
  expect(await Promise.all(hanging)).toEqual(Array(60).fill('TIMEOUT'));
  expect([signals.filter(({ aborted }) => aborted).length, clock.timerCount]).toEqual([16, 0]);
});

test('tables that have come back count against the disk limit before they are recorded', async () => {
  const small = { compaction: { targetFileSize: '16KiB' } };
  const { host, dir } = await coldShard(await shared(), 'a', 192 * KIB, small);
  faults.on('manifestSync');
  await host.tune({ shards: { a: { remoteLastLevel: false, limits: { disk: '150KiB' } } } });
  const isAllBack = () => filesOf(dir, 'a', '.sst').length === filesOf(dir, 'a', '.side').length;
  await until(async () => isAllBack() || (await statsOf(host)).error !== null);
  expect((await statsOf(host)).error).toMatchObject({ code: 'QUOTA_EXCEEDED' });
});

test('an object follows the syncs of its side file, and a file goes only after that of the manifest', async () => {
  const { host, dir, tables } = await coldShard(await shared(), 'synced', 16 * KIB, {
    remoteLastLevel: false,
  });
  const stateAt = async (sync, hits) => {
    await until(() => faults.hits(sync) > hits);
    const state = [filesOf(dir, 'synced', '.sst'), filesOf(dir, 'synced', '.side'), await tables()];
    faults.off(sync);
    return state.map(({ length }) => length);
  };
  const move = async (remoteLastLevel, syncs) => {
    const hits = syncs.map((sync) => faults.hits(sync));
    for (const sync of syncs) faults.on(sync);
    await host.tune({ shards: { synced: { remoteLastLevel } } });
    const states = [];
    for (const [index, sync] of syncs.entries()) states.push((await stateAt(sync, hits[index])).join());
    await until(() => filesOf(dir, 'synced', remoteLastLevel ? '.sst' : '.side').length === 0);
    return states;
  };
  expect(await move(true, ['sideSync', 'folderSync', 'manifestSync'])).toEqual(['1,1,0', '1,1,0', '1,1,1']);
  expect(await move(false, ['folderSync', 'manifestSync'])).toEqual(['1,1,1', '1,1,1']);
});

test("while the store's folder is away, nothing is sent to its place and no deletion is forgotten", async () => {
  const fifo = { compaction: { style: 'fifo' } };
  const { host, url, dir, contents, tables } = await coldShard(await shared(), 'a', 16 * KIB, fifo);
  const [folder, away] = [fileURLToPath(url), join(newFolder(), 'away')];
  renameSync(folder, away);
  await host.createShard('b', COLD);
  await host.shard('b').put('k', 'v');
  await expect(host.shard('b').compact()).rejects.toThrow('is missing or empty');
  await host.dropShard('b');
  const shard = host.shard('a');
  expect([await outcomeOf(shard.get(keyOf(1))), existsSync(folder)]).toEqual(['IO_ERROR', false]);
  mkdirSync(join(folder, 'other'), { recursive: true });
  await shard.put('new', 'v');
  await expect(shard.compact()).rejects.toThrow('lacks its tables');
  rmSync(folder, { recursive: true });
  renameSync(away, folder);
  await shard.compact();
  expect(await contentsOf(host, 'a')).toEqual([...contents, 'new dg==']);
  expect((await statsOf(host)).error).toBeNull();

  renameSync(folder, away);
  await host.dropShard('a');
  expect(readdirSync(join(dir, 'obsolete')).length).toBe(2);
  renameSync(away, folder);
  // Its compaction wakes the deletions early.
  await coldShard({ host, url }, 'b', 16 * KIB);
  expect(await tables()).toEqual([]);
});

test("a copied folder deletes none of its original's tables", async () => {
  const { host, dir, contents, tables } = await coldShard(await shared(), 'a', 16 * KIB);
  const before = await tables();
  await host.createShard('b', COLD);
  cpSync(shardPath(dir, 'a'), shardPath(dir, 'b'), { recursive: true });
  await host.shard('b').compact();
  expect(await contentsOf(host, 'b')).toEqual(contents);
  await host.dropShard('b');
  expect([await tables(), await contentsOf(host, 'a')]).toEqual([before, contents]);
});

test('a thread that dies at any step of an offload loses nothing and leaks nothing', async () => {
  const { host, url, dir } = await shared();
  await host.createShard('a');
  const objects = await objectsOf(url, 'a');
  const shard = binary(host, 'a');
  await fill(shard, 16 * KIB);
  const contents = await contentsOf(host, 'a');
  for (const step of Object.keys(DEATHS)) {
    await host.tune({ shards: { a: { remoteLastLevel: false } } });
    await shard.compact();
    faults.on(step, 1);
    await outcomeOf(host.tune({ shards: { a: { remoteLastLevel: true } } }));
    await until(() => faults.hits(step) === 1);
    await until(async () => (await outcomeOf(shard.compact())) === 'fulfilled');
    expect(await contentsOf(host, 'a')).toEqual(contents);
    expect([filesOf(dir, 'a', '.sst').length, filesOf(dir, 'a', '.side').length]).toEqual([0, 1]);
    await until(async () => (await objects.list('tables/')).length === 1);
  }
});

test('without its remote a shard is refused, and a host with a copy of it reads on and ends a drop', async () => {
  const { url, dir, reopen, contents } = await coldShard(await shared(), 'a', 16 * KIB);
  const { tables } = await coldShard(await shared(), 'dropped', 16 * KIB);
  const checkRefusal = (host) =>
    expect(host.shard('a').get('k')).rejects.toMatchObject({
      code: 'CONFIG_INVALID',
      message: expect.stringContaining(`are in ${url}`),
    });
  await expect(testHost({ shards: { a: { families: { f: COLD } } } })).rejects.toThrow(
    /families\.f\.remoteLastLevel.*has no remote/,
  );
  let host = await reopen({ remote: undefined });
  await checkRefusal(host);
  const calls = [
    host.createShard('b', COLD),
    host.tune({ shards: { copy: COLD } }),
    host.shard('copy').createFamily('f', COLD),
  ];
  expect(await Promise.all(calls.map(outcomeOf))).toEqual(Array(3).fill('CONFIG_INVALID'));
  faults.on('duringDrop', 1);
  expect(await outcomeOf(host.dropShard('dropped'))).toBe('WORKER_LOST');

  const remote = { url: await newFileRemote() };
  host = await reopen({ remote });
  await checkRefusal(host);
  expect([(await tables()).length, readdirSync(join(dir, 'obsolete')).length]).toEqual([1, 1]);
  cpSync(fileURLToPath(url), fileURLToPath(remote.url), { recursive: true });
  host = await reopen({ remote });
  const copies = await objectsOf(remote.url, 'dropped');
  await until(async () => (await copies.list()).length + readdirSync(join(dir, 'obsolete')).length === 0);
  expect(await contentsOf(host, 'a')).toEqual(contents);
  await host.dropShard('a');
  expect(await (await objectsOf(remote.url, 'a')).list('tables/')).toEqual([]);
});

test('unbroken remote reads do not keep a neighbour from a place for its engine', async () => {
  const url = await newFileRemote();
  // That leaves room for two engines.
  const site = {
    ...(await hostOn(url, { resources: { openFiles: { limit: 32 } }, shards: { c: {} } })),
    url,
  };
  const { host } = site;
  for (const name of ['a', 'b']) await coldShard(site, name, 128 * KIB);
  let isDone = false;
  const readOn = async (name, first) => {
    for (let index = first; !isDone; index += 61)
      expect(await binary(host, name).get(keyOf(index % 128), { fillCache: false })).toHaveLength(KIB);
  };
  const readers = Array.from({ length: 32 }, (_, lane) => readOn('ab'[lane % 2], 4 * lane));
  await until(async () => (await statsOf(host)).cacheMisses > 100);
  await host.shard('c').put('k', 'v');
  isDone = true;
  await Promise.all(readers);
});
