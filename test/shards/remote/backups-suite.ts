import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { writeManifest } from '../../../dist/src/checkpoint/write-checkpoint.js';
import { NodeFileSystem } from '../../../dist/src/io/node-file-system.js';
import { readManifest } from '../../../dist/src/manifest/read-manifest.js';
import { binary, fill, KIB, MIB, newFolder, outcomeOf, until, untilStats } from '../../support/hosts.js';
import { ThreadFaults } from '../../support/thread-faults.js';
import { abortedWhen, contentsOf, hostOn, type NewRemote, objectsOf } from './remotes.ts';

const rate = (bytes) => ({ resources: { compactionIo: { rate: bytes } } });

export function backupsSuite(newRemote: NewRemote): void {
  test('a backup sends and reads only what is new, and restores as of its call', async () => {
    const faults = new ThreadFaults({ read: { role: 'remote', call: 'open', path: /\.sst$/, action: 0 } });
    const { host, dir } = await hostOn(await newRemote(), {}, faults);
    await host.createShard('a/ü', { wal: 'none' });
    const shard = binary(host, 'a/ü');
    await fill(shard, 400 * KIB);
    const original = await contentsOf(host, 'a/ü');
    const seen = [];
    const first = await host.backup('a/ü', { onProgress: (progress) => seen.push(progress) });
    expect(first.uploadedBytes).toBeGreaterThan(400 * KIB);
    expect([seen[0].doneBytes, seen.at(-1).doneBytes]).toEqual([0, first.uploadedBytes]);

    faults.on('read');
    const [, second] = await Promise.all([shard.put('late', Buffer.alloc(4 * KIB)), host.backup('a/ü')]);
    expect(second.uploadedBytes).toBeLessThan(first.uploadedBytes / 10);
    // The new table, once for its hash and once to send it.
    expect(faults.hits('read')).toBe(2);
    expect((await host.listBackups('a/ü')).map(({ id }) => id)).toEqual([first.id, second.id]);

    expect(await outcomeOf(host.restore('a/ü'))).toBe('SHARD_EXISTS');
    await Promise.all([host.restore('a/ü', { id: first.id, as: 'old' }), host.restore('a/ü', { as: 'new' })]);
    expect(await contentsOf(host, 'old')).toEqual(original);
    expect(await contentsOf(host, 'new')).toEqual(await contentsOf(host, 'a/ü'));
    // Its options came along.
    expect(await outcomeOf(host.batch([{ shard: 'new', type: 'del', key: 'k' }]))).toBe('INVALID_ARGUMENT');

    // The same file numbers and sizes, with other contents.
    await host.dropShard('a/ü');
    await host.createShard('a/ü', { wal: 'none' });
    await fill(binary(host, 'a/ü'), 400 * KIB, { first: 1000 });
    await host.backup('a/ü');
    await host.restore('a/ü', { as: 'again' });
    expect(await contentsOf(host, 'again')).toEqual(await contentsOf(host, 'a/ü'));
    const { resources, shards } = await untilStats(
      host,
      (stats) => stats.resources.deletion.pendingBytes === 0,
    );
    expect(resources.disk.used).toBe(
      Object.values(shards).reduce((sum, { diskBytes }) => sum + diskBytes, 0),
    );
    expect(readdirSync(join(dir, 'trash'))).toEqual([]);
  });

  test('a new host restores shards that it never knew, or declares and has not written to', async () => {
    const url = await newRemote();
    const options = { group: 'free', walDir: newFolder(), mergeOperator: 'stringappend' };
    const { host: lost } = await hostOn(url, { groups: { free: {} }, shards: { a: options } });
    await lost.shard('a').createFamily('f');
    await lost.shard('a').family('f').merge('k', '1');
    const transaction = await lost.shard('a').beginTransaction({ name: 'pending' });
    await transaction.put('prepared', 'yes');
    await transaction.prepare();
    await lost.backup('a');

    const path = join(newFolder(), 'own');
    const shards = { read: {}, written: { wal: 'none' }, placed: { path, mergeOperator: 'stringappend' } };
    const { host, reopen } = await hostOn(url, { shards, resources: { disk: { limit: 100 } } });
    const early = host.shard('read');
    expect(await outcomeOf(host.restore('a'))).toBe('NO_SPACE');
    await host.tune({ resources: { disk: { limit: null } } });
    expect(await early.get('k')).toBeUndefined();
    await host.shard('written').put('mine', '1');
    expect(await outcomeOf(host.restore('a', { as: 'written' }))).toBe('SHARD_EXISTS');
    await Promise.all(['a', 'read', 'placed'].map((as) => host.restore('a', { as })));
    expect(await early.family('f').get('k')).toBe('1');
    expect(readdirSync(join(path, '..'))).toEqual(['own']);
    await host.backup('placed');

    const again = await reopen({ resources: {} });
    expect(await outcomeOf(again.restore('a', { as: 'written' }))).toBe('SHARD_EXISTS');
    expect(await again.shard('written').get('mine')).toBe('1');
    for (const name of ['a', 'read', 'placed']) {
      const shard = again.shard(name);
      await shard.family('f').merge('k', '2');
      await (await shard.preparedTransactions())[0].commit();
      expect([await shard.family('f').get('k'), await shard.get('prepared')]).toEqual(['1,2', 'yes']);
    }
    expect(readdirSync(options.walDir)).toHaveLength(1);
  });

  test('a restore refuses what is damaged, forged or unknown, and leaves no shard', async () => {
    const url = await newRemote();
    const { host } = await hostOn(url, { shards: { a: {} } });
    await host.shard('a').put('k', 'v');
    const { id } = await host.backup('a');
    const objects = await objectsOf(url, 'a');
    const key = `backups/${id}`;
    const sound = await objects.read(key);
    const refused = async (code: string, options = {}) => {
      expect(await outcomeOf(host.restore('a', { as: 'b', ...options }))).toBe(code);
      expect(host.listShards()).toEqual(['a']);
    };
    for (const file of await objects.list('files/')) {
      const body = await objects.get(file);
      await objects.put(
        file,
        body.map((byte, at) => (at === 3 ? byte ^ 1 : byte)),
      );
      await refused('CORRUPTION');
      await objects.put(file, body);
    }

    const forged = join(newFolder(), 'forged');
    await host.shard('a').checkpoint(forged);
    const fs = new NodeFileSystem();
    await writeManifest(
      fs,
      forged,
      Object.assign(readManifest(fs, forged).state, { logDirectory: newFolder() }),
      99,
    );
    const elsewhere = [];
    for (const name of readdirSync(forged)) {
      const body = readFileSync(join(forged, name));
      elsewhere.push({ name, bytes: body.length, sha256: createHash('sha256').update(body).digest('hex') });
      await objects.put(`files/${elsewhere.at(-1).sha256}`, body);
    }
    const table = sound.files.find(({ name }) => name.endsWith('.sst'));
    for (const [code, change] of [
      ['CORRUPTION', { files: [...sound.files, { ...table, name: '../../escaped' }] }],
      ['CORRUPTION', { files: sound.files.filter((file) => file !== table) }],
      ['CORRUPTION', { files: sound.files.map((file) => ({ ...file, sha256: '0'.repeat(64) })) }],
      ['CORRUPTION', { files: elsewhere }],
      ['UNSUPPORTED', { options: { path: '/' } }],
      ['UNSUPPORTED', { version: 2 }],
    ]) {
      await objects.write(key, { ...sound, ...change });
      await refused(code);
    }
    await objects.put(key, Buffer.from('{'));
    await refused('CORRUPTION');
    expect(await host.listBackups('a')).toMatchObject([{ id, error: { code: 'CORRUPTION' } }]);
    expect(await outcomeOf(host.pruneBackups('a', { keep: 1 }))).toBe('CORRUPTION');
    await refused('SHARD_NOT_FOUND', { id: '../owner' });
    await refused('INVALID_ARGUMENT', { name: 'b' });
    expect(await outcomeOf(host.restore('unknown'))).toBe('SHARD_NOT_FOUND');
    expect(await outcomeOf(host.pruneBackups('a', {}))).toBe('INVALID_ARGUMENT');

    await host.backup('a');
    await host.restore('a', { as: 'b' });
    expect(await host.shard('b').get('k')).toBe('v');
  });

  test("a backup is paced, resumes, and is safe from another host's prune, as are those kept", async () => {
    const url = await newRemote();
    const [{ host }, { host: other }] = await Promise.all([
      hostOn(url, { groups: { slow: {} }, shards: { a: { group: 'slow' } } }),
      hostOn(url),
    ]);
    const objects = await objectsOf(url, 'a');
    const shard = binary(host, 'a');
    await fill(shard, 32 * KIB);
    const old = await host.backup('a');
    await fill(shard, MIB, { first: 100 });
    await shard.flush();
    const entries = await contentsOf(host, 'a');
    const paced = async () => (await host.stats()).groups.slow.resources.compactionIo.bytes;
    const before = await paced();

    // Its small files get through, and its large table does not.
    await host.tune({ groups: { slow: rate(64 * KIB) } });
    const count = (await objects.list('files/')).length;
    const controller = new AbortController();
    const stopped = outcomeOf(host.backup('a', { signal: controller.signal }));
    await until(async () => (await objects.list('files/')).length >= count + 2);
    controller.abort();
    expect(await stopped).toBe('CLOSED');
    expect((await host.listBackups('a')).map(({ id }) => id)).toEqual([old.id]);

    let start: number;
    const running = host.backup('a', { onProgress: ({ doneBytes }) => (start ??= doneBytes) });
    await until(() => start);
    expect((await other.pruneBackups('a', { keep: 0 })).removed).toEqual([old.id]);
    await host.tune({ groups: { slow: rate(null) } });
    const resumed = await running;
    const { levels } = (await host.stats()).shards.a;
    expect(resumed.uploadedBytes).toBeLessThan(levels[0].bytes - 32 * KIB);
    expect((await paced()) - before).toBeGreaterThan(resumed.uploadedBytes);

    await shard.compact();
    const newest = await host.backup('a');
    expect(await other.pruneBackups('a', { keep: 2 })).toEqual({ removed: [], freedBytes: 0 });
    await other.restore('a', { id: resumed.id, as: 'resumed' });
    expect((await other.pruneBackups('a', { keep: 1 })).freedBytes).toBeGreaterThan(MIB);
    expect(
      await outcomeOf(
        other.restore(
          'a',
          abortedWhen(() => true),
        ),
      ),
    ).toBe('CLOSED');
    expect((await other.restore('a')).id).toBe(newest.id);
    for (const name of ['a', 'resumed']) expect(await contentsOf(other, name)).toEqual(entries);
    await other.pruneBackups('a', { keep: 0 });
    expect(await objects.list()).toEqual([]);
  });
}
