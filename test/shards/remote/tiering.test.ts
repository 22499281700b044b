import { cpSync, existsSync, readdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { Lane, RangeFetcher } from '../../../dist/shards/worker/tier/range-fetcher.js';
import { binary, fill, KIB, keyOf, newFolder, outcomeOf, testHost, until } from '../../support/hosts.js';
import { ManualClock } from '../../support/manual-clock.js';
import { ThreadFaults } from '../../support/thread-faults.js';
import { contentsOf, hostOn, newFileRemote, objectsOf } from './remotes.ts';
import { COLD, coldHost, filesOf, statsOf, tieringSuite } from './tiering-suite.ts';

tieringSuite(newFileRemote, ['leveled', 'universal', 'fifo']);

test('the option needs a remote, wherever it is given', async () => {
  await expect(testHost({ shards: { a: { families: { f: COLD } } } })).rejects.toThrow(
    /families\.f\.remoteLastLevel.*has no remote/,
  );
  const host = await testHost({ workers: 1, shards: { a: {} } });
  const calls = [
    host.createShard('b', COLD),
    host.tune({ shards: { a: COLD } }),
    host.shard('a').createFamily('f', COLD),
  ];
  expect(await Promise.all(calls.map(outcomeOf))).toEqual(Array(3).fill('CONFIG_INVALID'));
});

test('a thread that dies at any step of an offload loses nothing and leaks nothing', async () => {
  const steps = {
    beforeUpload: { role: 'remote', call: 'sync', path: /\.side$/, action: 'exit' },
    beforeCommit: { role: 'worker', call: 'open', path: /MANIFEST/, mode: 'update', action: 'exit' },
    afterCommit: { role: 'worker', call: 'rename', path: /\.sst$/, action: 'exit' },
  };
  const faults = new ThreadFaults(steps);
  const url = await newFileRemote();
  const { host, dir } = await hostOn(url, { shards: { a: {} } }, faults);
  const objects = await objectsOf(url, 'a');
  const shard = binary(host, 'a');
  await fill(shard, 32 * KIB);
  const contents = await contentsOf(host, 'a');
  for (const step of Object.keys(steps)) {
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

test('a later host deletes the tables of a shard that was dropped without its remote, or of a drop cut short', async () => {
  const faults = new ThreadFaults({
    die: { role: 'worker', call: 'rename', path: /\.side$/, action: 'exit' },
  });
  const { dir, reopen, tables } = await coldHost(await newFileRemote(), 16 * KIB, {}, faults);
  const host = await reopen({ remote: undefined });
  faults.on('die', 1);
  expect(await outcomeOf(host.dropShard('a'))).toBe('WORKER_LOST');
  await reopen({ remote: { url: newFolder() } });
  expect([(await tables()).length, readdirSync(join(dir, 'obsolete')).length]).toEqual([1, 1]);
  await reopen();
  await until(async () => (await tables()).length + readdirSync(join(dir, 'obsolete')).length === 0);
});

test("while the store's folder is away, nothing is sent to its place and no deletion is forgotten", async () => {
  const url = await newFileRemote();
  const [folder, away] = [fileURLToPath(url), join(newFolder(), 'away')];
  const fifo = { compaction: { style: 'fifo' } };
  const { host: first, dir, reopen, contents, tables } = await coldHost(url, 16 * KIB, fifo);
  renameSync(folder, away);
  await first.createShard('b', COLD);
  await first.shard('b').put('k', 'v');
  await expect(first.shard('b').compact()).rejects.toThrow('Is its disk mounted?');
  await first.dropShard('b');
  // This one has never seen the folder.
  const host = await reopen();
  const shard = host.shard('a');
  await shard.put('new', 'v');
  await expect(shard.compact()).rejects.toThrow('Is its disk mounted?');
  expect([await outcomeOf(shard.get(keyOf(1))), existsSync(folder)]).toEqual(['IO_ERROR', false]);
  renameSync(away, folder);
  await shard.compact();
  expect([await contentsOf(host, 'a'), (await statsOf(host)).error]).toEqual([
    [...contents, 'new dg=='],
    null,
  ]);

  renameSync(folder, away);
  await host.dropShard('a');
  expect(readdirSync(join(dir, 'obsolete')).length).toBe(2);
  renameSync(away, folder);
  await reopen();
  await until(async () => (await tables()).length === 0);
});

test("a copied folder deletes none of its original's tables, and tidies a remote that was copied with it", async () => {
  const url = await newFileRemote();
  const { host, dir, reopen, contents, tables } = await coldHost(url, 16 * KIB);
  await host.close();
  const before = await tables();
  const copiedUrl = await newFileRemote();
  cpSync(fileURLToPath(url), fileURLToPath(copiedUrl), { recursive: true });
  for (const remote of [url, copiedUrl]) {
    const copiedDir = newFolder();
    cpSync(dir, copiedDir, { recursive: true });
    const copy = await reopen({ dir: copiedDir, remote: { url: remote } });
    await copy.shard('a').compact();
    expect(await contentsOf(copy, 'a')).toEqual(contents);
    await copy.dropShard('a');
  }
  expect([await tables(), await (await objectsOf(copiedUrl, 'a')).list()]).toEqual([before, []]);
});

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
  const faults = new ThreadFaults({
    slow: { role: 'worker', call: 'sync', path: /MANIFEST/, action: 'hold' },
  });
  const small = { compaction: { targetFileSize: '32KiB' } };
  const { host, dir } = await coldHost(await newFileRemote(), 256 * KIB, small, faults);
  faults.on('slow');
  await host.tune({ shards: { a: { remoteLastLevel: false, limits: { disk: '200KiB' } } } });
  await until(async () => (await statsOf(host)).error !== null || filesOf(dir, 'a', '.sst').length > 6);
  expect((await statsOf(host)).error).toMatchObject({ code: 'QUOTA_EXCEEDED' });
});
