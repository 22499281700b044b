import { expect, test } from 'vitest';
import {
  binary,
  budget,
  declared,
  fill,
  KIB,
  MIB,
  namesOf,
  newFolder,
  outcomeOf,
  startProgram,
  testHost,
  untilQuiet,
  untilStats,
  watching,
} from '../support/hosts.js';

const readAll = async (host, name) => (await host.shard(name).keys().all()).length;

test('the cache grows and shrinks while running', async () => {
  const host = await testHost({
    workers: 2,
    resources: { blockCache: { capacity: 2 * MIB } },
    shards: declared(['a', 'b']),
  });
  for (const name of ['a', 'b']) await fill(binary(host, name), 12 * MIB);
  await untilQuiet(host);
  const usedAfterReading = async () => {
    expect(await Promise.all([readAll(host, 'a'), readAll(host, 'b')])).toEqual([12 * KIB, 12 * KIB]);
    return (await host.stats()).resources.blockCache.used;
  };
  expect(await usedAfterReading()).toBeLessThanOrEqual(2 * MIB);
  await host.tune({ resources: { blockCache: { capacity: '48MiB', policy: 'clock' } } });
  expect(await usedAfterReading()).toBeGreaterThan(20 * MIB);

  await fill(binary(host, 'a'), 4 * MIB);
  await host.tune({ resources: { blockCache: { capacity: '1MiB' } } });
  const { blockCache, writeBufferManager } = (await host.stats()).resources;
  expect([blockCache.capacity, writeBufferManager.limit]).toEqual([MIB, MIB / 2]);
  expect(blockCache.used).toBeLessThanOrEqual(MIB);
  expect(await usedAfterReading()).toBeLessThanOrEqual(MIB);
});

test('all of a patch applies or none, and it lasts until the host closes', async () => {
  const config = { dir: newFolder(), resources: budget(4 * MIB), shards: { a: {} } };
  const host = await testHost(config);
  const deletion = { rate: '1MiB/s' };
  const patches = [
    ['SHARD_NOT_FOUND', { resources: { deletion }, shards: { b: { weight: 2 } } }],
    ['CONFIG_INVALID', { resources: { deletion }, shards: { a: { weight: 0 } } }],
    ['CONFIG_INVALID', { resources: { deletion }, shards: { a: { group: 'none' } } }],
    ['CONFIG_INVALID', { resources: { deletion, blockCache: { capacity: '2MiB' } } }],
    ['CONFIG_INVALID', { resources: { deletion }, workers: 2 }],
    ['CONFIG_INVALID', undefined],
  ];
  const rateOf = async (tuned) => (await tuned.stats()).resources.deletion.rate;
  expect(await Promise.all(patches.map(([, patch]) => outcomeOf(host.tune(patch))))).toEqual(
    patches.map(([code]) => code),
  );
  expect(await rateOf(host)).toBe(256 * MIB);
  await host.tune({ resources: { deletion } });
  expect(await rateOf(host)).toBe(MIB);
  await host.close();
  expect(await rateOf(await testHost(config))).toBe(256 * MIB);
});

test("a shard's and a group's cache limits hold, also when lowered", async () => {
  const groups = { g: { resources: { blockCache: { capacity: '1MiB' } } } };
  const shards = {
    own: { limits: { cache: '512KiB' } },
    first: { group: 'g' },
    second: { group: 'g' },
    free: {},
  };
  const host = await testHost({ workers: 2, groups, shards });
  for (const name of Object.keys(shards)) {
    await fill(binary(host, name), 2 * MIB);
    await host.shard(name).compact();
    await readAll(host, name);
  }
  let stats = await host.stats();
  expect(stats.shards.own.cacheBytes / (512 * KIB)).toBeCloseTo(0.975, 1.3);
  expect(stats.groups.g.resources.blockCache.used / MIB).toBeCloseTo(0.975, 1.3);
  expect(stats.shards.free.cacheBytes).toBeGreaterThan(2 * MIB);
  await host.tune({ shards: { free: { limits: { cache: '128KiB' } }, own: { limits: { cache: null } } } });
  await readAll(host, 'own');
  stats = await host.stats();
  expect(stats.shards.free.cacheBytes).toBeLessThanOrEqual(128 * KIB);
  expect(stats.shards.own.cacheBytes).toBeGreaterThan(2 * MIB);
});

test('a write rate holds back its own shard until it is lifted', async () => {
  const host = await testHost({ shards: { slow: { limits: { writeRate: '1KiB/s' } }, free: {} } });
  const writes = fill(binary(host, 'slow'), MIB);
  await fill(binary(host, 'free'), MIB);
  const { shards } = await untilStats(host, ({ shards }) => shards.slow.stall?.reason === 'writeRate');
  expect(shards.slow.writtenBytes).toBeLessThan(256 * KIB);
  await host.tune({ shards: { slow: { limits: { writeRate: null } } } });
  await writes;
});

test('a shard moves to a new group under load, with its charges and its open iterator', async () => {
  const host = await testHost({ shards: { a: {}, unused: {} } });
  const shard = binary(host, 'a');
  await fill(shard, MIB);
  const iterator = shard.keys();
  const writes = fill(shard, 4 * MIB, { first: KIB });
  await host.tune({
    groups: { g: { resources: { writeBufferManager: { limit: '512KiB' } } } },
    shards: { a: { group: 'g' }, unused: { group: 'g' } },
  });
  await watching(host, writes, ({ groups }) =>
    expect(groups.g.resources.writeBufferManager.used).toBeLessThanOrEqual(512 * KIB),
  );
  await host.shard('unused').put('k', 'v');
  await untilQuiet(host);
  const { groups, shards, resources } = await untilStats(
    host,
    ({ resources }) => resources.deletion.pendingBytes === 0,
  );
  expect(groups.g.resources.disk.used).toBe(shards.a.diskBytes + shards.unused.diskBytes);
  expect(resources.disk.used).toBe(groups.g.resources.disk.used);
  expect(await iterator.all()).toHaveLength(KIB);
});

test("a group's threads and descriptors, and the host's once lowered, are bounded", async () => {
  const names = namesOf(12);
  const groups = { g: { resources: { compactionPool: { threads: 1 }, openFiles: { limit: 24 } } } };
  const shards = { ...declared(names, { group: 'g' }), ...declared(namesOf(40, 'free')) };
  const host = await testHost({ workers: 1, resources: { compactionPool: { threads: 4 } }, groups, shards });
  const work = Promise.all(
    names.map((name) => fill(binary(host, name), 512 * KIB).then(() => host.shard(name).compact())),
  );
  await watching(host, work, ({ groups }) =>
    expect(groups.g.resources.openFiles.used).toBeLessThanOrEqual(24),
  );
  expect((await host.stats()).resources.compactionPool.peak).toBe(1);

  await Promise.all(namesOf(40, 'free').map((name) => host.shard(name).put('k', 'v')));
  expect((await host.stats()).resources.openFiles.used).toBeGreaterThan(80);
  await host.tune({ resources: { openFiles: { limit: 48 }, compactionPool: { threads: 1 } } });
  await untilStats(host, ({ resources }) => resources.openFiles.used <= 48);
  await host.shard('free0').flush();
});

test('turning the log on protects the writes made before it too', async () => {
  const config = { dir: newFolder(), shards: { a: { wal: 'none' }, b: { wal: 'none' } } };
  const program = startProgram(`
    const host = await openHost(${JSON.stringify(config)});
    await host.shard('a').put('before', 'v');
    await host.tune({ shards: { a: { wal: 'buffered' } } });
    await host.shard('a').put('after', 'v');
    await host.shard('b').put('synced', 'v', { sync: true });
    await host.shard('b').put('unlogged', 'v');
    process.kill(process.pid, 'SIGKILL');`);
  await program.exited;
  const host = await testHost(config);
  expect(await Promise.all(['a', 'b'].map((name) => host.shard(name).keys().all()))).toEqual([
    ['after', 'before'],
    ['synced'],
  ]);
});

test('a change of group that waits for a slow compaction holds up neither the shard nor a later tune', async () => {
  const host = await testHost({ groups: { g: {} }, shards: { a: { group: 'g' } } });
  const shard = binary(host, 'a');
  await fill(shard, MIB);
  await shard.flush();
  await host.tune({ resources: { compactionIo: { rate: '1KiB/s' } } });
  const compacted = shard.compact();
  await untilStats(host, ({ shards }) => shards.a.queuedJobs > 0);
  const moved = host.tune({ shards: { a: { group: null } } });
  await untilStats(host, ({ shards }) => shards.a.group === null);
  expect(await readAll(host, 'a')).toBe(KIB);
  await host.tune({ resources: { compactionIo: { rate: null } } });
  await Promise.all([compacted, moved]);
  expect((await host.stats()).groups.g.resources.blockCache.used).toBe(0);
});
