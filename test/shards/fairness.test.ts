import { readdirSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import {
  binary,
  budget,
  declared,
  fill,
  KIB,
  keyOf,
  MIB,
  namesOf,
  newFolder,
  noise,
  outcomeOf,
  testHost,
  untilQuiet,
  untilStats,
  watching,
} from '../support/hosts.js';
import { ThreadFaults } from '../support/thread-faults.js';

const keysUpTo = (count) => Array.from({ length: count }, (_, index) => keyOf(index));
const tablesOf = (shard) => readdirSync(shard.path).filter((name) => name.endsWith('.sst'));
const filesOf = ({ levels }) => levels.reduce((sum, level) => sum + level.files, 0);

async function fillTables(host, name, bytes) {
  await fill(binary(host, name), bytes);
  await host.shard(name).flush();
}

test.each(['lru', 'clock'])(
  "a neighbour's scan and compaction leave a warm shard's blocks in the cache (%s)",
  async (policy) => {
    const host = await testHost({
      resources: { blockCache: { capacity: 4 * MIB, policy } },
      workers: 2,
      shards: declared(['a', 'b']),
    });
    await fillTables(host, 'a', MIB);
    await fillTables(host, 'b', 32 * MIB);
    await untilQuiet(host);
    const loop = () => binary(host, 'a').getMany(keysUpTo(KIB));
    await loop();
    const before = (await host.stats()).shards.a;

    let rows = 0;
    // Far more than the cache goes by between two of the warm shard's loops.
    for await (const _ of binary(host, 'b').iterator()) if (++rows % (8 * KIB) === 0) await loop();
    const cachedByScan = (await host.stats()).shards.b.cacheBytes;
    await host.shard('b').compact();
    await loop();
    const { a, b } = (await host.stats()).shards;
    expect(a.cacheMisses - before.cacheMisses, 'of about 340 blocks').toBeLessThan(34);
    expect([cachedByScan > MIB, b.cacheBytes]).toEqual([true, 0]);
  },
);

test('the cache is divided by weight among shards that want all of it', async () => {
  const host = await testHost({
    resources: budget(MIB, 4 * MIB),
    shards: { heavy: { weight: 3 }, light: {} },
  });
  for (const name of ['heavy', 'light']) await fillTables(host, name, 12 * MIB);
  await untilQuiet(host);
  let next = 0;
  const read = (name, count) =>
    binary(host, name).getMany(Array.from({ length: count }, () => keyOf((next++ * 7919) % (12 * KIB))));
  // It comes first and has blocks that it uses again, and must still give way.
  for (let round = 0; round < 30; round++) await read('light', 1000);
  // The light shard reads twice as much, so that without shares it would take two thirds.
  await untilStatsAfter(
    host,
    () => Promise.all([read('heavy', 500), read('light', 1000)]),
    ({ heavy, light }) => heavy.cacheBytes > 2.5 * light.cacheBytes,
  );
  await untilStatsAfter(
    host,
    () => read('light', 1000),
    ({ light }) => light.cacheBytes > 3 * MIB,
  );
});

async function untilStatsAfter(host, work, condition) {
  do await work();
  while (!condition((await host.stats()).shards));
}

test('a shard with small memtables never stops behind large compactions, and those finish', async () => {
  const large = namesOf(4);
  const host = await testHost({
    resources: { compactionPool: { threads: 2 } },
    shards: { ...declared(large), small: { writeBufferSize: '64KiB' } },
  });
  for (const name of large) await fillTables(host, name, 4 * MIB);
  await host.tune({ resources: { compactionIo: { rate: '8MiB/s' } } });
  let isCompacted = false;
  const compactions = Promise.all(large.map((name) => host.shard(name).compact())).then(() => {
    isCompacted = true;
  });
  const writes = (async () => {
    for (let first = 0; !isCompacted; first += 64)
      await fill(binary(host, 'small'), 64 * KIB, { first: first % 512 });
  })();
  await watching(host, Promise.all([compactions, writes]), ({ shards, resources }) => {
    expect(shards.small.levels[0].files, 'writes stop at 32').toBeLessThan(32);
    expect(resources.compactionPool.running).toBeLessThanOrEqual(2);
  });
  expect((await host.stats()).shards.small.compactions).toBeGreaterThan(1);
});

test.each(['close', 'drop'])(
  'a slow compaction on the only thread holds up neither a flush nor a %s',
  async (ending) => {
    const config = { dir: newFolder(), resources: { compactionPool: { threads: 1 } } };
    let host = await testHost(config);
    await host.createShard('a');
    await host.createShard('b');
    for (let round = 0; round < 3; round++) await fillTables(host, 'a', 4 * MIB);
    await fill(binary(host, 'a'), 16 * KIB);
    await fill(binary(host, 'b'), 16 * KIB);
    // At this rate the compaction would outlast the test's time limit.
    await host.tune({ resources: { compactionIo: { rate: '24KiB/s' } } });
    const [a, b] = [host.shard('a'), host.shard('b')];
    await a.flush();
    await untilStats(host, ({ shards }) => shards.a.runningJobs + shards.a.queuedJobs > 0);
    await b.flush();
    await fill(binary(host, 'b'), 4 * MIB, { first: 16, batchSize: 4 * KIB });
    if (ending === 'drop') await host.dropShard('a');
    await host.close();

    host = await testHost(config);
    if (ending === 'close') expect(tablesOf(a)).toHaveLength(filesOf((await host.stats()).shards.a));
    else expect(host.listShards()).toEqual(['b']);
    expect(await host.shard('b').keys().all()).toHaveLength(4 * KIB + 16);
  },
);

test('flushes that wait for bandwidth finish unaided after the first is dropped and the rate lowered', async () => {
  const names = namesOf(8);
  const host = await testHost({ resources: { compactionIo: { rate: '512KiB/s' } } });
  for (const name of names) {
    await host.createShard(name, { wal: 'none' });
    await fill(binary(host, name), name === 's0' ? 192 * KIB : 48 * KIB);
  }
  const flushes = names.map((name) => outcomeOf(host.shard(name).flush()));
  await untilStats(host, ({ resources }) => resources.compactionIo.bytes > 0);
  await host.dropShard('s0');
  await host.tune({ resources: { compactionIo: { rate: '256KiB/s' } } });
  expect(await Promise.all(flushes)).toEqual(['CLOSED', ...names.slice(1).map(() => 'fulfilled')]);
});

test('shards that wait for flushes and for syncs block no other shard, timer or file call', async () => {
  const faults = new ThreadFaults({ held: { call: 'sync', path: /\/s\d-.*\.(sst|log)$/, action: 'hold' } });
  const stalled = namesOf(8);
  const shards = {
    ...declared(stalled.slice(0, 6), { writeBufferSize: '4KiB' }),
    ...declared(stalled.slice(6), { wal: 'sync' }),
    ninth: {},
  };
  const host = await testHost({ shards }, faults);
  await Promise.all(host.listShards().map((name) => host.shard(name).get('k')));
  faults.on('held');
  const writes = stalled.flatMap((name) =>
    keysUpTo(110).map((key) => binary(host, name).put(key, noise(4 * KIB, 0))),
  );
  await untilStats(host, ({ shards }) =>
    stalled.slice(0, 6).every((name) => shards[name].stall?.reason === 'flush'),
  );

  await fill(binary(host, 'ninth'), 2 * MIB);
  expect(await host.shard('ninth').keys().all()).toHaveLength(2 * KIB);
  await Promise.all([sleep(1), stat('.')]);
  const stats = await host.stats();
  expect(stalled.filter((name) => stats.shards[name].pendingCalls < 100)).toEqual([]);
  faults.off('held');
  await Promise.all(writes);
});

test('a caller that never awaits meets OVERLOADED on its own shard only, and can wait for room', async () => {
  const host = await testHost({ shards: declared(['calls', 'bytes', 'calm']) });
  const flood = async (shard, count, value) => {
    const outcomes = Array.from({ length: count }, (_, index) => outcomeOf(shard.put(keyOf(index), value)));
    const neighbour = host.shard('calm').put('k', 'v');
    await shard.waitForRoom();
    await Promise.all([shard.put('after', 'room'), neighbour]);
    const taken = (await Promise.all(outcomes)).indexOf('OVERLOADED');
    expect(await shard.keys().all()).toHaveLength(taken + 1);
    return taken;
  };
  expect(await flood(host.shard('calls'), 33_000, 'v')).toBeGreaterThanOrEqual(10_000);
  expect(await flood(host.shard('bytes'), 40, Buffer.alloc(MIB))).toBeGreaterThanOrEqual(32);
});

test('worker time goes by weight and priority', async () => {
  const shards = { high: { priority: 'high' }, heavy: { weight: 4 }, low: { priority: 'low' } };
  const host = await testHost({ workers: 1, shards });
  const names = Object.keys(shards);
  for (const name of names)
    await host.shard(name).batch(keysUpTo(4000).map((key) => ({ type: 'put', key, value: '' })));
  for (const name of names) await host.shard(name).batch(keysUpTo(4000).map((key) => ({ type: 'del', key })));
  // Each scan keeps the worker busy with deleted keys, and gives the caller's thread nothing to do.
  const finished = [];
  await Promise.all(
    names.toReversed().flatMap((name) =>
      Array.from({ length: 200 }, () =>
        host
          .shard(name)
          .keys()
          .all()
          .then(() => finished.push(name)),
      ),
    ),
  );
  const lowsAmongFirst = finished.slice(0, 350).filter((name) => name === 'low').length;
  expect(lowsAmongFirst, 'an even split would be 117').toBeLessThan(60);
});

test("a group's slow flushes hold no thread and no memory of the others'", async () => {
  const groups = {
    slow: { resources: { compactionIo: { rate: '1KiB/s' }, writeBufferManager: { limit: '1MiB' } } },
  };
  const host = await testHost({
    resources: { ...budget(4 * MIB), compactionPool: { threads: 1 } },
    groups,
    shards: { ...declared(namesOf(4), { group: 'slow' }), free: {} },
  });
  const stuck = namesOf(4).map((name) => fill(binary(host, name), 2 * MIB));
  await untilStats(host, ({ shards }) => shards.s0.stall !== null && shards.s0.queuedJobs > 0);
  await fillTables(host, 'free', 16 * MIB);

  const stats = await host.stats();
  expect(stats.groups.slow.resources.writeBufferManager.used).toBeLessThanOrEqual(MIB);
  expect(stats.groups.slow.resources.compactionIo.bytes).toBeLessThan(MIB);
  expect(stats.shards.s0.group).toBe('slow');
  await host.tune({ groups: { slow: { resources: { compactionIo: { rate: null } } } } });
  await Promise.all(stuck);
});
