import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { shardFolderName, shardPath } from '../../../dist/shards/root-layout.js';
import { writeStanding } from '../../../dist/shards/standings.js';
import { NodeFileSystem } from '../../../dist/src/io/node-file-system.js';
import { binary, fill, KIB, newFolder, outcomeOf } from '../../support/hosts.js';
import { hostOn, newFileRemote, objectsOf } from './remotes.ts';

async function make(host, name: string, options = {}): Promise<void> {
  await host.createShard(name, options);
  await host.shard(name).put('k', 'first');
}

test('two running hosts keep options, backups and names straight', async () => {
  const url = await newFileRemote();
  const fifo = { compaction: { style: 'fifo', maxSize: '4KiB' } };
  const shards = {
    timed: { timestamps: true },
    summed: { mergeOperator: 'max' },
    placed: { path: newFolder(), timestamps: false },
  };
  const defaults = { ...fifo, timestamps: true, families: { f: { ...fifo, timestamps: true } } };
  const [{ host: a }, { host: b }] = await Promise.all([hostOn(url), hostOn(url, { defaults, shards })]);

  // The receiver's defaults neither delete nor misread what arrives.
  await make(a, 's');
  await a.shard('s').createFamily('f');
  await fill(binary(a, 's'), 16 * KIB);
  await a
    .shard('s')
    .family('f')
    .put('k', crypto.getRandomValues(Buffer.alloc(8 * KIB)).toString('hex'));
  await a.releaseShard('s');
  await b.adoptShard('s');
  for (const family of [b.shard('s'), b.shard('s').family('f')]) {
    await family.put('z', '1');
    await family.compact();
    expect(await family.get('k')).toBeDefined();
  }

  // What it declares is refused while another host can still adopt.
  await make(a, 'timed', { mergeOperator: 'stringappend' });
  await a.releaseShard('timed');
  await expect(b.adoptShard('timed')).rejects.toThrow('timestamps false and would have true');
  await expect(b.restore('timed', { as: 'summed' })).rejects.toThrow('mergeOperator "stringappend"');
  await expect(b.restore('s', { as: 'placed' })).rejects.toThrow('compaction.style "leveled"');
  await a.adoptShard('timed');

  // A moved shard is restored under another name, or on its owner.
  await a.dropShard('s');
  await expect(a.restore('s')).rejects.toThrow(/the option as.*on the host that owns it/);
  await a.restore('s', { as: 'copy' });
  await b.dropShard('s');
  await b.restore('s');

  // Its owner frees its name.
  await b.pruneBackups('s', { keep: 0 });
  await make(a, 's');
  expect(await outcomeOf(a.backup('s'))).toBe('FENCED');
  await b.dropShard('s');
  await b.pruneBackups('s', { keep: 0 });
  expect((await a.backup('s')).id).toContain('-e2-');
  await a.releaseShard('s');
  await b.adoptShard('s');

  // Of two holders, the first to back up continues the series.
  await make(a, 'twin');
  await a.backup('twin');
  await b.restore('twin');
  await a.backup('twin');
  await b.shard('twin').put('k', 'mine');
  const calls = [b.backup('twin'), b.releaseShard('twin'), b.pruneBackups('twin', { keep: 1 })];
  expect(await Promise.all(calls.map(outcomeOf))).toEqual(calls.map(() => 'FENCED'));
  await a.releaseShard('twin');
  expect(await outcomeOf(b.adoptShard('twin'))).toBe('SHARD_EXISTS');
  expect(await b.shard('twin').get('k')).toBe('mine');

  // A release ends the waits for a lock whose holder it has fenced.
  await make(a, 'locked');
  const holder = await a.shard('locked').beginTransaction({ name: 'holder' });
  await holder.put('k', 'prepared');
  await holder.prepare();
  const waiter = await a.shard('locked').beginTransaction({ lockTimeout: 60_000 });
  const waits = [waiter.put('k', '1'), waiter.put('k', '2')].map(outcomeOf);
  let write: Promise<string> | undefined;
  const onProgress = () => {
    write ??= outcomeOf(a.shard('locked').put('k', '3'));
  };
  await a.releaseShard('locked', { onProgress });
  expect(await Promise.all([...waits, write])).toEqual(['FENCED', 'FENCED', 'FENCED']);
  await a.adoptShard('locked');
  await (await a.shard('locked').preparedTransactions())[0].commit();
  expect(await a.shard('locked').get('k')).toBe('prepared');

  // A restore follows its source's backup, and may use the modules that the host was given.
  const [one, two] = [newFolder(), newFolder()].map((folder) => join(folder, 'join.mjs'));
  for (const module of [one, two]) writeFileSync(module, "export default (a, b) => (a ?? '') + '+' + b;");
  await make(a, 'm', { mergeOperator: { module: one } });
  await a.shard('m').createFamily('f', { mergeOperator: { module: two } });
  await a.shard('m').family('f').merge('k', '1');
  await Promise.all([a.backup('m'), a.restore('m', { as: 'n' })]);
  await Promise.all([a.dropShard('m'), a.dropShard('n')]);
  await a.restore('m');
  expect(await a.shard('m').family('f').get('k')).toBe('+1');
});

test('moves survive a lost path, a lost owner record and a late write', async () => {
  const url = await newFileRemote();
  const ownerOf = (name) => join(fileURLToPath(url), 'shards', shardFolderName(name), 'owner');
  const [first, { host: b }] = await Promise.all([
    hostOn(url, { shards: { placed: { path: newFolder() }, gone: { path: newFolder() } } }),
    hostOn(url),
  ]);
  let a = first.host;
  for (const name of ['placed', 'gone']) {
    await a.shard(name).put('k', 'first');
    mkdirSync(join(ownerOf(name), 'obstacle'), { recursive: true });
    expect(await outcomeOf(a.releaseShard(name))).toBe('IO_ERROR');
    rmSync(ownerOf(name), { recursive: true });
  }
  const gone = await objectsOf(url, 'gone');
  for (const key of await gone.list('backups/')) await gone.delete(key);
  for (const name of ['late', 'lost']) {
    await make(a, name);
    await a.releaseShard(name);
    await a.adoptShard(name);
  }
  await a.backup('lost');
  await a.close();
  rmSync(shardPath(first.dir, 'late'), { recursive: true });
  await writeStanding(new NodeFileSystem(), first.dir, 'late', { state: 'adopting', epoch: 3 });
  renameSync(ownerOf('lost'), join(newFolder(), 'owner'));
  a = await first.reopen({ shards: {} });

  await a.releaseShard('placed');
  await b.adoptShard('placed');
  expect(await b.shard('placed').get('k')).toBe('first');
  await expect(a.releaseShard('gone')).rejects.toThrow('holds no database');

  await a.adoptShard('late');
  expect(await a.shard('late').get('k')).toBe('first');

  await expect(a.shard('lost').put('k', 'v')).rejects.toMatchObject({
    code: 'IO_ERROR',
    message: expect.stringContaining('To change remotes'),
  });
  // Without the record, its backups still say which epoch has been reached.
  await b.restore('lost');
  const restored = await b.backup('lost');
  expect((await b.listBackups('lost')).at(-1).id).toBe(restored.id);
  await b.dropShard('lost');
  await b.adoptShard('lost', { force: true });
  const { id } = await b.backup('lost');
  await b.pruneBackups('lost', { keep: 1 });
  expect([await b.listBackups('lost'), id]).toMatchObject([[{ id }], expect.stringContaining('-e3-')]);
});
