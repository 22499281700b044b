import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { newFolder, outcomeOf, startProgram, testHost } from '../../support/hosts.js';
import { ThreadFaults } from '../../support/thread-faults.js';
import { backupsSuite } from './backups-suite.ts';
import { hostOn, newFileRemote, objectsOf } from './remotes.ts';

backupsSuite(newFileRemote);

test('a lost remote thread fails its call and is replaced, and close() finishes a backup', async () => {
  const faults = new ThreadFaults({ die: { role: 'remote', call: 'read', path: /\.sst$/, action: 'exit' } });
  const { host } = await hostOn(await newFileRemote(), { shards: { a: {} } }, faults);
  await host.shard('a').put('k', 'v');
  faults.on('die', 1);
  expect(await outcomeOf(host.backup('a'))).toBe('WORKER_LOST');
  const { resources, shards } = await host.stats();
  expect(resources.openFiles.used).toBe(shards.a.openFiles + 1);
  await host.tune({ resources: { compactionIo: { rate: '1KiB/s' } } });
  const calls = [host.backup('a'), host.close(), host.backup('a')];
  expect(await Promise.all(calls.map(outcomeOf))).toEqual(['fulfilled', 'fulfilled', 'CLOSED']);
  await expect((await testHost({ shards: { a: {} } })).backup('a')).rejects.toThrow(
    'the config has no remote',
  );
});

test('the process lives while a backup runs, and no longer', async () => {
  const config = { dir: newFolder(), workers: 1, remote: { url: newFolder() }, shards: { a: {} } };
  const program = startProgram(
    `(await openHost(${JSON.stringify(config)})).backup('a').then(() => console.log('done'));`,
  );
  expect([await program.exited, program.stdout, program.stderr]).toEqual([0, 'done\n', '']);
});

test("a backup waits out a dead host's prune, and a prune ends a dead host's claim", async () => {
  const url = await newFileRemote();
  const objects = await objectsOf(url, 'a');
  const injection = { module: new URL('fast-clock.js', import.meta.url).href, data: { daysAhead: 8 } };
  const [{ host: future }, { host }] = await Promise.all([
    hostOn(url, { shards: { a: {} } }, { injection }),
    hostOn(url),
  ]);
  await objects.write('pruners/dead.1', { version: 1, shard: 'a' });
  const first = await future.backup('a');
  expect(await objects.list('pruners/')).toEqual([]);
  await host.restore('a');
  // The newest is the last that was made, whatever the clocks say.
  const second = await host.backup('a');
  expect((await host.listBackups('a')).map(({ id }) => id)).toEqual([first.id, second.id]);

  const { files } = await objects.read(`backups/${first.id}`);
  await objects.write('claims/dead', {
    version: 1,
    shard: 'a',
    backup: first.id,
    writtenMs: Date.now() - 8 * 86_400_000,
    files,
  });
  await host.pruneBackups('a', { keep: 0 });
  expect(await objects.list()).toEqual([]);
});

test('a merge module is loaded only where the host itself names it', async () => {
  const url = await newFileRemote();
  const [theirs, ours] = [newFolder(), newFolder()].map((folder) => join(folder, 'join.mjs'));
  for (const module of [theirs, ours]) writeFileSync(module, "export default (a, b) => (a ?? '') + '+' + b;");
  const { host: first } = await hostOn(url);
  await first.createShard('a', { mergeOperator: { module: theirs } });
  await first.shard('a').createFamily('f', { mergeOperator: { module: theirs } });
  await Promise.all([first.shard('a').merge('k', '1'), first.shard('a').family('f').merge('k', '2')]);
  await first.backup('a');
  await first.close();
  writeFileSync(theirs, `(await import('node:fs')).writeFileSync(${JSON.stringify(`${theirs}.ran`)}, '');`);

  const { host } = await hostOn(url);
  const mergeOperator = { module: ours };
  await expect(host.restore('a')).rejects.toThrow(
    /^shard "a": it needs the merge module .* as mergeOperator/,
  );
  await expect(host.restore('a', { options: { mergeOperator } })).rejects.toThrow(
    'families["f"].mergeOperator',
  );
  await host.restore('a', { options: { mergeOperator, families: { f: { mergeOperator } } } });
  expect([await host.shard('a').get('k'), await host.shard('a').family('f').get('k')]).toEqual(['+1', '+2']);
  expect(existsSync(`${theirs}.ran`)).toBe(false);
});
