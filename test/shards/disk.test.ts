import { linkSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { pino } from 'pino';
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
  outcomeOf,
  startProgram,
  testHost,
  until,
  untilQuiet,
  untilStats,
  watching,
} from '../support/hosts.js';
import { ThreadFaults } from '../support/thread-faults.js';

test('slow deletion delays no job, counts as disk use, hurries when space is short and survives a restart', async () => {
  const config = {
    dir: newFolder(),
    resources: { deletion: { rate: '64KiB/s' }, disk: { limit: '32MiB' } },
    shards: { a: {} },
  };
  let host = await testHost(config);
  const overwrite = async () => {
    for (let round = 0; round < 40; round++) await fill(binary(host, 'a'), 2 * MIB);
    await host.shard('a').compact();
  };
  await watching(host, overwrite(), ({ resources }) =>
    expect(resources.disk.used).toBeLessThanOrEqual(32 * MIB),
  );
  const { resources, shards } = await host.stats();
  expect(resources.deletion.deletedBytes, 'half an hour at the set rate').toBeGreaterThan(100 * MIB);
  expect(resources.deletion.pendingBytes).toBeGreaterThan(4 * MIB);
  expect(resources.disk.used).toBe(shards.a.diskBytes + resources.deletion.pendingBytes);
  await host.close();

  host = await testHost(config);
  expect((await host.stats()).resources.deletion.pendingBytes).toBeGreaterThan(4 * MIB);
  await host.tune({ resources: { deletion: { rate: '1GiB/s' } } });
  await until(() => readdirSync(join(config.dir, 'trash')).length === 0);
  expect((await host.stats()).resources.deletion.pendingBytes).toBe(0);
});

test('a table with another hard link outlives its shard whole', async () => {
  const host = await testHost({ resources: { deletion: { rate: '4MiB/s' } } });
  await host.createShard('a', { wal: 'none' });
  const shard = binary(host, 'a');
  await fill(shard, 2 * MIB);
  await shard.flush();
  const copy = join(newFolder(), 'copy.sst');
  linkSync(
    join(
      shard.path,
      readdirSync(shard.path).find((name) => name.endsWith('.sst')),
    ),
    copy,
  );
  const before = readFileSync(copy);
  await host.dropShard('a');
  await until(() => statSync(copy).nlink === 1);
  expect(readFileSync(copy).equals(before)).toBe(true);
});

test('obsolete files of a shard on another device are deleted where they are', async () => {
  const faults = new ThreadFaults({ device: { call: 'rename', path: /\.log$/, action: 'EXDEV' } });
  const path = newFolder();
  const host = await testHost({ shards: { a: { path } } }, faults);
  await host.shard('a').put('k', 'v');
  faults.on('device', 1);
  await host.shard('a').flush();
  await untilStats(host, ({ resources }) => resources.deletion.pendingBytes === 0);
  expect(faults.hits('device')).toBe(1);
  expect(readdirSync(path).filter((name) => /\.(log|trash)$/.test(name))).toHaveLength(1);
});

test.each([
  ['a log append', /\.log$/, (shard) => shard.put('refused', 'v')],
  ['a flush', /\.sst$/, (shard) => shard.flush()],
  ['a manifest write', /MANIFEST/, (shard) => shard.flush()],
  ['a compaction', /\.sst$/, (shard) => shard.compact(), true],
])(
  'a full disk during %s gives NO_SPACE, spares reads and drops, and ends without a restart',
  async (_, path, act, isFlushed) => {
    const faults = new ThreadFaults({ full: { call: 'write', path, action: 'ENOSPC' } });
    const lines = [];
    const config = { dir: newFolder(), shards: { a: {} } };
    let host = await testHost(
      { ...config, log: pino({}, { write: (line) => lines.push(JSON.parse(line)) }) },
      faults,
    );
    await host.createShard('neighbour');
    await fill(binary(host, 'neighbour'), 64 * KIB);
    const shard = binary(host, 'a');
    await fill(shard, 64 * KIB);
    if (isFlushed) await shard.flush();

    faults.on('full');
    expect(await outcomeOf(act(shard))).toBe('NO_SPACE');
    const { shards } = await host.stats();
    expect([shards.a.error?.code, shards.neighbour.error]).toEqual(['NO_SPACE', null]);
    expect(lines).toContainEqual(
      expect.objectContaining({ level: 50, shard: 'a', msg: expect.stringContaining('ENOSPC') }),
    );
    expect(await shard.keys().all()).toHaveLength(64);
    await host.dropShard('neighbour');
    faults.off('full');

    await until(async () => (await outcomeOf(shard.put('resumed', 'v'))) === 'fulfilled');
    await untilStats(host, ({ shards }) => shards.a.error === null);
    await host.close();
    host = await testHost(config);
    expect(
      await host
        .shard('a')
        .keys({ gt: keyOf(62) })
        .all(),
    ).toEqual([keyOf(63), 'resumed']);
  },
);

test('a hundred shards of five tables fit 64 descriptors, and the busy one keeps its own', async () => {
  const names = namesOf(100);
  const config = {
    dir: newFolder(),
    workers: 1,
    defaults: { compression: 'none', compaction: { targetFileSize: '4KiB' } },
    shards: declared(names),
  };
  let host = await testHost(config);
  await Promise.all(
    names.map((name) => fill(binary(host, name), 30 * KIB).then(() => host.shard(name).compact())),
  );
  await host.close();

  const faults = new ThreadFaults({ opens: { call: 'open', path: /\/s0-.*\.sst$/, action: 0 } });
  host = await testHost(
    { ...config, resources: { openFiles: { limit: 64 }, compactionPool: { threads: 2 } } },
    faults,
  );
  faults.on('opens');
  const work = async () => {
    for (const name of [...names, ...names]) {
      await Promise.all([host.shard(name).put('k', 'v'), host.shard(name).get(keyOf(3))]);
      for (let read = 0; read < 9; read++)
        expect(await host.shard('s0').has(keyOf((read * 7) % 30))).toBe(true);
    }
  };
  const realDescriptors = () => readdirSync('/proc/self/fd').length;
  const baseline = process.platform === 'linux' && realDescriptors();
  await watching(host, work(), ({ resources }) => {
    expect(resources.openFiles.used).toBeLessThanOrEqual(64);
    if (baseline) expect(realDescriptors() - baseline).toBeLessThanOrEqual(64);
  });
  const { shards } = await host.stats();
  expect(shards.s0.levels[6].files).toBeGreaterThanOrEqual(5);
  expect(faults.hits('opens')).toBeLessThanOrEqual(shards.s0.levels[6].files);
  expect(shards.s50).toMatchObject({ open: false, openFiles: 0, memtableBytes: 0, cacheBytes: 0 });
  expect(await Promise.all(names.map((name) => host.shard(name).get('k')))).toEqual(names.map(() => 'v'));
});

test('a sleeping shard gives up its lock, and sees what another program wrote meanwhile', async () => {
  const path = newFolder();
  const host = await testHost({
    workers: 1,
    resources: { openFiles: { limit: 32 } },
    shards: { a: { path }, b: {}, c: {} },
  });
  const shard = host.shard('a');
  await shard.put('k', 'ours');
  await shard.flush();
  const snapshot = await shard.snapshot();
  const sendToSleep = () =>
    until(async () => {
      await Promise.all(['b', 'c'].map((name) => host.shard(name).get('k')));
      return !(await host.stats()).shards.a.open;
    });
  await shard.put('k', 'newer');
  await sendToSleep();
  expect(await shard.get('k', { snapshot })).toBe('ours');
  await sendToSleep();

  const other = await testHost({ shards: { a: { path } } });
  await other.shard('a').put('k', 'theirs');
  await other.shard('a').compact();
  await other.close();
  expect(await shard.get('k')).toBe('theirs');
  expect(await outcomeOf(shard.get('k', { snapshot }))).toBe('CLOSED');
});

test('shards with one key take little disk, and reopening adds none', async () => {
  const names = namesOf(200);
  const config = { dir: newFolder(), shards: declared(names) };
  const allocated = (path) =>
    [path, ...readdirSync(path).map((name) => join(path, name))].reduce(
      (sum, file) => sum + 512 * statSync(file).blocks,
      0,
    );
  const sizes = [];
  for (let round = 0; round < 4; round++) {
    const host = await testHost(config);
    const shards = names.map((name) => host.shard(name));
    if (round === 0) await Promise.all(shards.map((shard) => shard.put('k', shard.name)));
    expect(await Promise.all(shards.map((shard) => shard.get('k')))).toEqual(names);
    await host.close();
    sizes.push(shards.map((shard) => allocated(shard.path)));
  }
  expect(Math.max(...sizes[0])).toBeLessThan(64 * KIB);
  expect(sizes[3]).toEqual(sizes[0]);
});

test('after a kill, the shard that is asked replays first, and all replay within the budget', async () => {
  const names = namesOf(64);
  const config = { dir: newFolder(), shards: declared(names) };
  const program = startProgram(`
    const host = await openHost(${JSON.stringify(config)});
    await Promise.all(host.listShards().flatMap((name) => Array.from({ length: 256 }, (_, key) => host.shard(name).put(key, name.padEnd(1024)))));
    console.log('written');
    setInterval(() => {}, 1000);`);
  await program.printed('written');
  await program.kill();

  const host = await testHost({ ...config, resources: budget(4 * MIB) });
  expect((await host.shard('s63').get('255')).trim()).toBe('s63');
  expect(Object.values((await host.stats()).shards).filter((shard) => shard.open)).toHaveLength(1);
  const counts = await Promise.all(
    names.map(
      async (name) => (await host.shard(name).values().all()).filter((value) => value.trim() === name).length,
    ),
  );
  expect(counts).toEqual(names.map(() => 256));
  const { writeBufferManager } = (await untilQuiet(host)).resources;
  expect(writeBufferManager.peak).toBeLessThanOrEqual(4 * MIB);
});

test.each([
  ["a shard's", { shards: { a: { limits: { disk: '1MiB' } }, b: {} } }, 'QUOTA_EXCEEDED'],
  [
    "a group's",
    { groups: { g: { resources: { disk: { limit: '1MiB' } } } }, shards: { a: { group: 'g' }, b: {} } },
    'QUOTA_EXCEEDED',
  ],
  ["the host's", { resources: { disk: { limit: '1MiB' } }, shards: { a: {}, b: {} } }, 'NO_SPACE'],
])(
  '%s disk limit refuses puts, while reads, deletes and compaction let the tenant recover',
  async (_, config, code) => {
    const host = await testHost(config);
    const shard = binary(host, 'a');
    expect(await outcomeOf(fill(shard, 4 * MIB))).toBe(code);
    const keys = await shard.keys().all();
    expect(keys.length).toBeGreaterThan(900);
    expect(keys.length).toBeLessThan(1100);
    if (code !== 'NO_SPACE') await fill(binary(host, 'b'), 2 * MIB);
    await shard.batch(keys.map((key) => ({ type: 'del', key })));
    await shard.compact();
    await fill(shard, 512 * KIB);
  },
);
