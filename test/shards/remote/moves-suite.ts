import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { binary, fill, KIB, newFolder, outcomeOf, until } from '../../support/hosts.js';
import { abortedWhen, contentsOf, hostOn, type NewRemote } from './remotes.ts';

export function movesSuite(newRemote: NewRemote): void {
  test('a shard moves under writes, to one of two rivals, and its former owner is fenced until it is back', async () => {
    const url = await newRemote();
    const [a, b, c] = await Promise.all([
      hostOn(url, { shards: { s: { wal: 'none', mergeOperator: 'stringappend' } } }),
      hostOn(url),
      hostOn(url, { shards: { s: {} } }),
    ]);
    const shard = a.host.shard('s');
    await fill(binary(a.host, 's'), 64 * KIB);
    const [snapshot, transaction] = await Promise.all([shard.snapshot(), shard.beginTransaction()]);
    expect(await outcomeOf(c.host.adoptShard('s'))).toBe('SHARD_NOT_FOUND');
    expect(await outcomeOf(a.host.adoptShard('s'))).toBe('SHARD_EXISTS');

    let acknowledged = 0;
    const lane = async () => {
      for (;;) await shard.merge('log', 'x').then(() => acknowledged++);
    };
    const writers = Promise.all(Array.from({ length: 4 }, () => outcomeOf(lane())));
    const { id, pauseMs } = await a.host.releaseShard('s');
    expect(await writers).toEqual(Array(4).fill('FENCED'));
    expect(pauseMs).toBeGreaterThan(0);
    const calls = [
      shard.get('k'),
      shard.get('k', { snapshot }),
      transaction.commit(),
      a.host.backup('s'),
      a.host.createShard('s'),
      b.host.restore('s'),
    ];
    expect(await Promise.all(calls.map(outcomeOf))).toEqual(calls.map(() => 'FENCED'));
    expect([
      a.host.listShards(),
      existsSync(shard.path),
      (await a.host.stats()).resources.disk.reserved,
    ]).toEqual([[], false, 0]);
    expect((await a.host.releaseShard('s')).id).toBe(id);
    expect((await c.host.pruneBackups('s', { keep: 0 })).removed).toEqual([]);

    const outcomes = await Promise.all([b, c].map(({ host }) => outcomeOf(host.adoptShard('s'))));
    expect(outcomes.toSorted()).toEqual(['FENCED', 'fulfilled']);
    const [winner, loser] = outcomes[0] === 'fulfilled' ? [b, c] : [c, b];
    expect(loser.host.listShards()).toEqual([]);
    expect(await outcomeOf(a.host.adoptShard('s'))).toBe('FENCED');
    expect((await winner.host.adoptShard('s')).downloadedBytes).toBe(0);
    await winner.host.shard('s').merge('log', 'y');

    const back = a.host.adoptShard('s', { wait: true });
    await winner.host.releaseShard('s');
    await back;
    expect(await shard.get('log')).toBe(`${'x,'.repeat(acknowledged)}y`);
    expect(await outcomeOf(shard.get('k', { snapshot }))).toBe('CLOSED');
    expect(await contentsOf(a.host, 's')).toHaveLength(65);

    await a.host.releaseShard('s');
    const [declared, created] = await Promise.all([
      a.reopen({ remote: undefined }),
      winner.reopen({ shards: {} }),
    ]);
    for (const host of [declared, created])
      expect(await outcomeOf(host.shard('s').put('k', 'v'))).toBe('FENCED');
    await created.dropShard('s');
    expect(() => created.shard('s')).toThrow('there is no shard');
  });

  test('a waiting adopter downloads ahead, and a release that is given up leaves the shard in service', async () => {
    const url = await newRemote();
    const paths = [newFolder(), join(newFolder(), 's')];
    const [{ host: a }, { host: b }] = await Promise.all(
      paths.map((path) => hostOn(url, { shards: { s: { path } } })),
    );
    await fill(binary(a, 's'), 64 * KIB);
    const isPaused = () => a.listShards().length === 0;
    expect(await outcomeOf(a.releaseShard('s', abortedWhen(isPaused)))).toBe('CLOSED');
    await a.shard('s').put('still', 'here');

    let aheadBytes = 0;
    const adopted = b.adoptShard('s', {
      wait: true,
      onProgress: ({ doneBytes }) => (aheadBytes = doneBytes),
    });
    await until(() => aheadBytes > 64 * KIB);
    expect(await outcomeOf(b.shard('s').put('too', 'early'))).toBe('FENCED');
    await a.releaseShard('s');
    expect((await adopted).downloadedBytes).toBeLessThan(2 * 64 * KIB);
    expect(await b.shard('s').get('still')).toBe('here');
    expect(readdirSync(paths[0])).toContain('CURRENT');

    const waiting = outcomeOf(a.adoptShard('s', { wait: true }));
    await a.close();
    expect(await waiting).toBe('CLOSED');
  });

  test('a host that was taken for dead is fenced, and keeps what only it has', async () => {
    const url = await newRemote();
    const [dead, heir] = await Promise.all([
      hostOn(url, { shards: { down: {}, alive: {}, left: {} } }),
      hostOn(url),
    ]);
    for (const name of ['down', 'alive', 'left']) {
      await dead.host.shard(name).put('saved', 'yes');
      await dead.host.backup(name);
      await dead.host.shard(name).put('unsaved', 'yes');
    }
    expect(await outcomeOf(heir.host.adoptShard('down'))).toBe('SHARD_NOT_FOUND');
    await Promise.all(['down', 'alive'].map((name) => heir.host.adoptShard(name, { force: true })));
    expect(await heir.host.shard('down').keys().all()).toEqual(['saved']);

    // Until it next asks the store, a host that never died knows nothing.
    await dead.host.shard('alive').put('split', 'yes');
    expect(await outcomeOf(dead.host.backup('alive'))).toBe('FENCED');
    expect(await outcomeOf(dead.host.shard('alive').get('saved'))).toBe('FENCED');
    expect(await heir.host.listBackups('alive')).toHaveLength(1);

    const host = await dead.reopen();
    await expect(host.shard('down').put('k', 'v')).rejects.toMatchObject({
      code: 'FENCED',
      message: expect.stringMatching(/^shard "down": a host on ".*" owns it/),
    });
    expect(await host.shard('left').get('unsaved')).toBe('yes');
    expect(host.listShards()).toEqual(['left']);

    await heir.host.releaseShard('down');
    await host.adoptShard('down');
    expect(await host.shard('down').keys().all()).toEqual(['saved']);
    const kept = readdirSync(join(dead.dir, 'shards')).find((name) => name.includes('.replaced-'));
    const rescue = await heir.reopen({ shards: { kept: { path: join(dead.dir, 'shards', kept) } } });
    expect(await rescue.shard('kept').get('unsaved')).toBe('yes');

    // A host that merely declares the shard learns by asking that it is another's.
    const { host: third } = await hostOn(url, { shards: { down: {} } });
    expect(await outcomeOf(third.adoptShard('down'))).toBe('FENCED');
    expect(await outcomeOf(third.shard('down').put('k', 'v'))).toBe('FENCED');
  });
}
