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
  until,
  watching,
} from '../../support/hosts.js';
import { abortedWhen, contentsOf, hostOn, objectsOf } from './remotes.ts';
import type { SharedHost } from './shared-host.ts';

export const COLD = { remoteLastLevel: true, compaction: { targetFileSize: '64KiB' } };

export const filesOf = (dir, name, suffix) =>
  readdirSync(shardPath(dir, name)).filter((file) => file.endsWith(suffix));
export const statsOf = async (host, name = 'a') => (await host.stats()).shards[name];

/** Gives the site's host a shard that has `bytes` in the remote, and nothing in its cache. */
export async function coldShard(site, name: string, bytes: number, options = {}) {
  const { host, url } = site;
  await host.createShard(name, { ...COLD, ...options });
  await fill(binary(host, name), bytes);
  const contents = await contentsOf(host, name);
  await host.shard(name).compact();
  const objects = await objectsOf(url, name);
  return { ...site, contents, objects, tables: () => objects.list('tables/') };
}

export function tieringSuite(shared: SharedHost, styles: readonly string[]): void {
  test('compact() sends the tables away, reads find them, and turning the option off brings them back', async () => {
    const { host, dir, contents, tables } = await coldShard(await shared(), 'a', 128 * KIB);
    const cold = await statsOf(host);
    expect(filesOf(dir, 'a', '.sst')).toEqual([]);
    expect(cold.remoteBytes).toBeGreaterThan(128 * KIB);
    expect(cold.diskBytes).toBeLessThan(16 * KIB);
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
      remoteBytes: cold.remoteBytes,
      diskBytes: cold.diskBytes,
    });

    const before = await tables();
    await shard.del(keyOf(0));
    await shard.compact();
    const after = await tables();
    expect([after.length, after.filter((key) => before.includes(key))]).toEqual([
      filesOf(dir, 'a', '.side').length,
      [],
    ]);

    await host.tune({ shards: { a: { remoteLastLevel: false, limits: { disk: '100KiB' } } } });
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
    const { host } = await coldShard(await shared(), 'a', 16 * KIB, options);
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
    const limit = 192 * KIB;
    const { host, dir } = await shared();
    await host.createShard('a', { remoteLastLevel: true, compaction: { style }, limits: { disk: limit } });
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
    expect(entries.length).toBe(144);
    expect(entries[0][1].equals(noise(4 * KIB, 0))).toBe(true);
  });

  test('checkpoints and backups outlive the shard, and a drop leaves no table in the remote', async () => {
    const { host, contents, tables, dir, copyPath } = await coldShard(await shared(), 'a', 128 * KIB);
    await host.shard('a').checkpoint(copyPath);
    // The compaction replaces the tables that the backup is copying.
    await host.tune({ resources: { compactionIo: { rate: '2MiB/s' } } });
    const [first] = await Promise.all([host.backup('a'), host.shard('a').compact()]);
    expect(first.uploadedBytes).toBeGreaterThan(128 * KIB);
    await host.tune({ resources: { compactionIo: { rate: null } } });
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
    await host.tune({ resources: { disk: { limit: '64KiB' } } });
    await host.restore('a', { id: first.id, as: 'b' });
    await host.pruneBackups('a', { keep: 0 });
    expect((await statsOf(host, 'b')).remoteBytes).toBeGreaterThan(128 * KIB);
    expect(await contentsOf(host, 'b')).toEqual(contents);
    await host.tune({ resources: { disk: { limit: null } } });
    expect(await contentsOf(host, 'copy')).toEqual(contents);
  });

  test('a shard moves, and a former owner cannot harm its successor', async () => {
    const { host: one, url, contents, tables } = await coldShard(await shared(), 'moved', 96 * KIB);
    const { host: two } = await hostOn(url);
    await one.releaseShard('moved');
    expect(await tables()).toEqual([]);
    await two.adoptShard('moved');
    expect((await statsOf(two, 'moved')).diskBytes).toBeLessThan(16 * KIB);
    await two.shard('moved').compact();
    await two.backup('moved');
    const theirs = await tables();

    await one.adoptShard('moved', { force: true });
    await one.shard('moved').compact();
    // It has yet to learn that it is fenced.
    await two.shard('moved').compact();
    expect(await outcomeOf(two.backup('moved'))).toBe('FENCED');
    await two.dropShard('moved');
    expect((await tables()).filter((key) => theirs.includes(key))).toEqual([]);
    expect((await statsOf(one, 'moved')).remoteBytes).toBeGreaterThan(96 * KIB);
    expect(await contentsOf(one, 'moved')).toEqual(contents);
  });

  test('damage is reported, and harms only the reads that meet it', async () => {
    const { host: first, url, dir, reopen, objects, tables } = await coldShard(await shared(), 'a', 48 * KIB);
    const { remoteBytes, diskBytes } = await statsOf(first);
    await first.close();
    const config = { dir, remote: { url } };
    expect(await verifyShards(config)).toMatchObject([{ entries: 48, problems: [] }]);
    expect(await verifyShards({ dir })).toMatchObject([{ problems: [{ code: 'CONFIG_INVALID' }] }]);
    await expect(salvageShard(config, 'a')).rejects.toThrow('has tables in a remote');

    const [key] = await tables();
    const damaged = await objects.get(key);
    damaged[100] ^= 1;
    await objects.put(key, damaged);
    expect(await verifyShards(config)).toMatchObject([{ problems: [{ code: 'CORRUPTION' }] }]);
    const host = await reopen();
    expect(await statsOf(host)).toMatchObject({
      open: false,
      remoteBytes,
      diskBytes: expect.closeTo(diskBytes, -4),
    });
    const shard = host.shard('a');
    const calls = [
      shard.get(keyOf(0)),
      host.backup('a'),
      shard.checkpoint(join(newFolder(), 'c')),
      shard.compact(),
    ];
    expect(await Promise.all(calls.map(outcomeOf))).toEqual(Array(4).fill('CORRUPTION'));
    expect((await binary(host, 'a').get(keyOf(47))).length).toBe(KIB);
    await objects.delete(key);
    await expect(shard.get(keyOf(30))).rejects.toThrow(key);
    expect(await shard.get('absent')).toBeUndefined();
  });
}
