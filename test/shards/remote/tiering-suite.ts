import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { salvageShard, verifyShards } from '../../../dist/shards/repair.js';
import { shardPath } from '../../../dist/shards/root-layout.js';
import {
  binary,
  fill,
  KIB,
  keyOf,
  newFolder,
  noise,
  outcomeOf,
  testHost,
  until,
  watching,
} from '../../support/hosts.js';
import { abortedWhen, contentsOf, hostOn, type NewRemote, objectsOf } from './remotes.ts';

export const COLD = { remoteLastLevel: true, compaction: { targetFileSize: '256KiB' } };

export const filesOf = (dir, name, suffix) =>
  readdirSync(shardPath(dir, name)).filter((file) => file.endsWith(suffix));
export const statsOf = async (host, name = 'a') => (await host.stats()).shards[name];

/** A host whose shard `a` has `bytes` in the remote, and nothing in its cache. */
export async function coldHost(url: string, bytes = 512 * KIB, options = {}, faults = undefined) {
  const { host, dir, reopen } = await hostOn(url, {}, faults);
  await host.createShard('a', { ...COLD, ...options });
  await fill(binary(host, 'a'), bytes);
  const contents = await contentsOf(host, 'a');
  await host.shard('a').compact();
  const objects = await objectsOf(url, 'a');
  return { host, dir, reopen, contents, objects, tables: () => objects.list('tables/') };
}

export function tieringSuite(newRemote: NewRemote, styles: readonly string[]): void {
  test('compact() sends the tables away, reads find them, and turning the option off brings them back', async () => {
    const { reopen, dir, contents, tables } = await coldHost(await newRemote());
    const host = await reopen();
    const closed = await statsOf(host);
    expect([closed.open, filesOf(dir, 'a', '.sst')]).toEqual([false, []]);
    expect(closed.remoteBytes).toBeGreaterThan(512 * KIB);
    expect(closed.diskBytes).toBeLessThan(32 * KIB);
    const shard = binary(host, 'a');
    const values = await shard.getMany(
      contents.map((_, index) => keyOf(index)),
      { fillCache: false },
    );
    expect(values.map((value, index) => `${keyOf(index)} ${value.toString('base64')}`)).toEqual(contents);
    const backwards = await shard.keys({ reverse: true, fillCache: false }).all();
    expect(backwards).toEqual(contents.map((_, index) => keyOf(index)).reverse());
    expect(await contentsOf(host, 'a')).toEqual(contents);
    expect(await statsOf(host)).toMatchObject({
      remoteBytes: closed.remoteBytes,
      diskBytes: closed.diskBytes,
    });

    const before = await tables();
    await shard.del(keyOf(0));
    await shard.compact();
    const after = await tables();
    expect([after.length, after.filter((key) => before.includes(key))]).toEqual([
      filesOf(dir, 'a', '.side').length,
      [],
    ]);

    await host.tune({ shards: { a: { remoteLastLevel: false, limits: { disk: '200KiB' } } } });
    await expect(shard.compact()).rejects.toThrow('do not fit within the disk limit');
    await host.tune({ shards: { a: { limits: { disk: null } } } });
    await shard.compact();
    expect([await tables(), filesOf(dir, 'a', '.side'), (await statsOf(host)).remoteBytes]).toEqual([
      [],
      [],
      0,
    ]);
    expect(await contentsOf(host, 'a')).toEqual(contents.slice(1));
  });

  test('a read that waits for the remote keeps its place among the calls, with no cache at all', async () => {
    const options = {
      mergeOperator: 'stringappend',
      limits: { cache: 0 },
      partitioned: true,
      families: { timed: { timestamps: true } },
    };
    const { host } = await coldHost(await newRemote(), 16 * KIB, options);
    const shard = host.shard('a');
    const timed = shard.family('timed');
    await Promise.all([...'bcdef'].map((key) => shard.put(key, 'old')));
    await Promise.all([timed.put('t', 'one', { timestamp: 1 }), timed.put('t', 'two', { timestamp: 2 })]);
    await shard.compact();
    expect((await statsOf(host)).levels[6].bytes).toBe((await statsOf(host)).remoteBytes);

    const snapshot = await shard.snapshot();
    const transaction = await shard.beginTransaction();
    const answers = await Promise.all([
      shard.get('b'),
      shard.merge('b', 'more'),
      shard.get('b'),
      shard.put('b', 'new'),
      shard.deleteRange('c', 'e'),
      shard.get('c', { snapshot }),
      snapshot.close(),
      shard.iterator({ lt: 'g', reverse: true }).all(),
      timed.get('t', { timestamp: 1 }),
      transaction.merge('f', 'own'),
      transaction.get('f'),
      transaction.commit(),
      shard.flush(),
    ]);
    expect(answers.filter((answer) => answer !== undefined)).toEqual([
      'old',
      'old,more',
      'old',
      [
        ['f', 'old'],
        ['e', 'old'],
        ['b', 'new'],
      ],
      'one',
      'old,own',
    ]);
    await shard.compact();
    expect(await shard.values({ lt: 'g' }).all()).toEqual(['new', 'old', 'old,own']);
  });

  test.each(styles)('a %s shard outgrows its disk limit under steady writes', async (style) => {
    const limit = 256 * KIB;
    const { host, dir } = await hostOn(await newRemote(), {
      shards: { a: { remoteLastLevel: true, compaction: { style }, limits: { disk: limit } } },
    });
    const shard = binary(host, 'a');
    let peak = 0;
    await watching(host, fill(shard, 3 * limit, { valueBytes: 4 * KIB, batchSize: 4 }), () => {
      const folder = shardPath(dir, 'a');
      const sizes = readdirSync(folder).map(
        (file) => statSync(join(folder, file), { throwIfNoEntry: false })?.size ?? 0,
      );
      peak = Math.max(
        peak,
        sizes.reduce((sum, size) => sum + size, 0),
      );
    });
    expect(peak).toBeLessThan(2.5 * limit);
    expect((await statsOf(host)).remoteBytes).toBeGreaterThan(1.5 * limit);
    const entries = await shard.iterator().all();
    expect(entries.length).toBe(192);
    expect(entries[0][1].equals(noise(4 * KIB, 0))).toBe(true);
  });

  test('checkpoints and backups outlive the shard, and a drop leaves no table in the remote', async () => {
    const { host, contents, tables, dir } = await coldHost(await newRemote());
    const path = join(newFolder(), 'copy');
    await host.shard('a').checkpoint(path);
    // The compaction replaces the tables that the backup is copying.
    await host.tune({ resources: { compactionIo: { rate: '8MiB/s' } } });
    const [first] = await Promise.all([host.backup('a'), host.shard('a').compact()]);
    expect(first.uploadedBytes).toBeGreaterThan(512 * KIB);
    await host.backup('a');
    expect((await host.backup('a')).uploadedBytes).toBeLessThan(16 * KIB);
    await host.pruneBackups('a', { keep: 3 });
    const read = binary(host, 'a').get(keyOf(7));
    await host.dropShard('a');
    expect([(await read).length, await tables(), readdirSync(join(dir, 'obsolete'))]).toEqual([KIB, [], []]);

    await host.restore('a', { id: first.id, as: 'local', options: { remoteLastLevel: false } });
    expect([(await statsOf(host, 'local')).remoteBytes, await contentsOf(host, 'local')]).toEqual([
      0,
      contents,
    ]);
    await host.dropShard('local');
    const aborted = host.restore(
      'a',
      abortedWhen(({ doneBytes }) => doneBytes > 0),
    );
    expect(await outcomeOf(aborted)).toBe('CLOSED');
    await until(async () => readdirSync(join(dir, 'obsolete')).length + (await tables()).length === 0);

    // It needs no room for its remote tables, and no backup once it is there.
    await host.tune({ resources: { disk: { limit: '128KiB' } } });
    await host.restore('a', { id: first.id, as: 'b' });
    await host.pruneBackups('a', { keep: 0 });
    expect((await statsOf(host, 'b')).remoteBytes).toBeGreaterThan(512 * KIB);
    expect(await contentsOf(host, 'b')).toEqual(contents);
    expect(await contentsOf(await testHost({ workers: 1, shards: { c: { path } } }), 'c')).toEqual(contents);
  });

  test('a shard moves, and a former owner cannot harm its successor', async () => {
    const url = await newRemote();
    const { host: one, contents, tables } = await coldHost(url, 256 * KIB);
    const { host: two } = await hostOn(url);
    await one.releaseShard('a');
    expect(await tables()).toEqual([]);
    await two.adoptShard('a');
    expect((await statsOf(two)).diskBytes).toBeLessThan(32 * KIB);
    await two.shard('a').compact();
    await two.backup('a');
    const theirs = await tables();

    await one.adoptShard('a', { force: true });
    await one.shard('a').compact();
    // It has yet to learn that it is fenced.
    await two.shard('a').compact();
    expect(await outcomeOf(two.backup('a'))).toBe('FENCED');
    await two.dropShard('a');
    expect((await tables()).filter((key) => theirs.includes(key))).toEqual([]);
    expect((await statsOf(one)).remoteBytes).toBeGreaterThan(256 * KIB);
    expect(await contentsOf(one, 'a')).toEqual(contents);
  });

  test('another remote, none, and damage are each reported, and lose nothing', async () => {
    const url = await newRemote();
    const { dir, reopen, contents, objects, tables } = await coldHost(url, 64 * KIB);
    for (const remote of [undefined, { url: newFolder() }]) {
      const failure = await (await reopen({ remote }))
        .shard('a')
        .get('k')
        .catch((error) => error);
      expect([failure.code, failure.message]).toEqual([
        'CONFIG_INVALID',
        expect.stringContaining(`are in ${url}`),
      ]);
    }
    let host = await reopen();
    expect(await contentsOf(host, 'a')).toEqual(contents);
    await host.close();
    const config = { dir, remote: { url } };
    expect(await verifyShards(config)).toMatchObject([{ entries: 64, problems: [] }]);
    expect(await verifyShards({ dir })).toMatchObject([{ problems: [{ code: 'CONFIG_INVALID' }] }]);
    await expect(salvageShard(config, 'a')).rejects.toThrow('has tables in a remote');

    const [key] = await tables();
    const damaged = await objects.get(key);
    damaged[100] ^= 1;
    await objects.put(key, damaged);
    expect(await verifyShards(config)).toMatchObject([{ problems: [{ code: 'CORRUPTION' }] }]);
    host = await reopen();
    const shard = host.shard('a');
    const calls = [
      shard.get(keyOf(0)),
      host.backup('a'),
      shard.checkpoint(join(newFolder(), 'c')),
      shard.compact(),
    ];
    expect(await Promise.all(calls.map(outcomeOf))).toEqual(Array(4).fill('CORRUPTION'));
    expect((await binary(host, 'a').get(keyOf(63))).length).toBe(KIB);
    await objects.delete(key);
    await expect(shard.get(keyOf(30))).rejects.toThrow(key);
    expect(await shard.get('absent')).toBeUndefined();
  });
}
