import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { binary, fill, KIB, newFolder, outcomeOf, testHost, until } from '../../support/hosts.js';
import { ThreadFaults } from '../../support/thread-faults.js';
import { contentsOf, hostOn, newFileRemote, objectsOf } from './remotes.ts';
import { COLD, coldHost, filesOf, tieringSuite } from './tiering-suite.ts';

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
