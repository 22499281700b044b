import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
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
} from '../support/hosts.js';
import { ThreadFaults } from '../support/thread-faults.js';

const heldTables = () => new ThreadFaults({ held: { call: 'sync', path: /\.sst$/, action: 'hold' } });

test.each(['buffered', 'sync'])(
  'unawaited calls take effect in order, also during a stall (%s)',
  async (wal) => {
    const faults = heldTables();
    const host = await testHost({ shards: { a: { wal, writeBufferSize: '4KiB' } } }, faults);
    const shard = host.shard('a');
    faults.on('held');
    const rounds = Array.from({ length: 1000 }, (_, round) =>
      Promise.all([
        shard.put('k', `first ${round}`),
        shard.get('k'),
        shard.del('k'),
        shard.get('k'),
        shard.put('k', `last ${round}`),
      ]),
    );
    await untilStats(host, ({ shards }) => shards.a.stall?.reason === 'flush');
    faults.off('held');
    const reads = (await Promise.all(rounds)).map((results) => [results[1], results[3]]);
    expect(reads).toEqual(rounds.map((_, round) => [`first ${round}`, undefined]));
    expect(await shard.get('k')).toBe('last 999');
  },
);

test.each(['buffered', 'sync', 'none'])(
  'close finishes accepted calls, even on a shard that is still opening (%s)',
  async (wal) => {
    const config = { dir: newFolder(), shards: { a: { wal } } };
    const host = await testHost(config);
    const shard = host.shard('a');
    const puts = Array.from({ length: 1000 }, (_, index) => shard.put(keyOf(index), 'v'));
    const iterator = shard.iterator();
    const accepted = [
      shard.get(keyOf(999)),
      iterator.next(),
      shard
        .keys()
        .all()
        .then((keys) => keys.length),
      shard.compact(),
    ];
    const closes = [host.close(), host.close()];
    const late = [
      shard.put('late', 'v'),
      shard.get('k'),
      shard.iterator().next(),
      iterator.next(),
      host.stats(),
      host.createShard('b'),
    ];

    expect(await Promise.all(late.map(outcomeOf))).toEqual(late.map(() => 'CLOSED'));
    expect(await Promise.all(accepted)).toEqual(['v', [keyOf(0), 'v'], 1000, undefined]);
    await Promise.all([...puts, ...closes, iterator.close()]);
    expect(await (await testHost(config)).shard('a').keys().all()).toHaveLength(1000);
  },
);

test('a folder opens once: directly, through a link, from another process, and after its owner is killed', async () => {
  const dir = newFolder();
  const link = join(newFolder(), 'link');
  symlinkSync(dir, link);
  const open = `await openHost({ dir: ${JSON.stringify(dir)}, shards: { a: {} } })`;
  const host = await testHost({ dir });
  expect(await outcomeOf(testHost({ dir }))).toBe('LOCKED');
  expect(await outcomeOf(testHost({ dir: link }))).toBe('LOCKED');
  const intruder = startProgram(`${open}.catch((error) => console.log(error.code));`);
  await intruder.exited;
  expect(intruder.stdout, 'the failed attempts left the lock intact').toBe('LOCKED\n');
  await host.close();

  const owner = startProgram(
    `await (${open}).shard('a').put('k', 'v'); console.log('ready'); setInterval(() => {}, 1000);`,
  );
  await owner.printed('ready');
  expect(await outcomeOf(testHost({ dir }))).toBe('LOCKED');
  await owner.kill();
  expect(await (await testHost({ dir })).shard('a').get('k')).toBe('v');
});

test("a shard's own path is locked only against its use, and opens once the other host is gone", async () => {
  const shards = { a: { path: join(newFolder(), 'missing', 'db') }, b: {} };
  const [first, second] = [await testHost({ shards }), await testHost({ shards })];
  await first.shard('a').put('k', 'v');
  expect(await outcomeOf(second.shard('a').iterator().all())).toBe('LOCKED');
  await second.shard('b').put('k', 'v');
  expect((await second.stats()).shards.a).toMatchObject({
    error: { code: 'LOCKED' },
    openFiles: 0,
    iterators: 0,
  });
  await first.close();
  expect(await second.shard('a').get('k')).toBe('v');
});

test('every name gets a folder of its own inside the root, and a drop touches no other', async () => {
  const dir = join(newFolder(), 'not yet', 'déjà vu');
  const names = ['a', 'A', 'a/b', '..', '租户', '__proto__', 'con', 'é', 'e\u0301', 'n'.repeat(300)];
  let host = await testHost({ dir });
  await Promise.all(names.map((name) => host.createShard(name)));
  for (const name of names) await host.shard(name).put('name', name);
  expect(await outcomeOf(host.createShard(''))).toBe('INVALID_ARGUMENT');
  const paths = names.map((name) => host.shard(name).path);
  expect(paths.map(dirname)).toEqual(names.map(() => join(dir, 'shards')));
  expect(new Set(paths.map((path) => basename(path).toLowerCase())).size).toBe(names.length);
  for (const path of paths) expect(basename(path)).toMatch(/^[a-z0-9-]{1,70}$/);
  await host.dropShard('a');
  await host.close();

  host = await testHost({ dir });
  const kept = names.slice(1);
  expect(host.listShards()).toEqual(kept.toSorted());
  expect(Object.keys((await host.stats()).shards).sort()).toEqual(kept.toSorted());
  expect(await Promise.all(kept.map((name) => host.shard(name).get('name')))).toEqual(kept);
  expect(existsSync(paths[0])).toBe(false);
});

test("a root's own files are left alone", async () => {
  const dir = newFolder();
  for (const folder of ['trash', 'shards']) {
    mkdirSync(join(dir, folder));
    writeFileSync(join(dir, folder, 'notes.txt'), 'mine');
  }
  const host = await testHost({ dir });
  await host.createShard('a');
  await host.dropShard('a');
  await untilStats(host, ({ resources }) => resources.deletion.pendingBytes === 0);
  expect(['trash', 'shards'].map((folder) => readFileSync(join(dir, folder, 'notes.txt'), 'utf8'))).toEqual([
    'mine',
    'mine',
  ]);
});

test('the process lives while a call waits, and not for an open host or its background work', async () => {
  const program = startProgram(`
    const resources = { compactionIo: { rate: '1KiB/s' } };
    const host = await openHost({ dir: ${JSON.stringify(newFolder())}, resources, shards: { a: { limits: { writeRate: '2MiB/s' } } } });
    const value = crypto.getRandomValues(new Uint8Array(65536));
    for (let key = 0; key < 6; key++) await host.shard('a').put(key, value);
    host.shard('a').iterator();
    console.log((await host.stats()).shards.a.memtableBytes > 0);`);
  expect(await program.exited, program.stderr).toBe(0);
  expect(program.stdout).toBe('true\n');
});

test('a dead worker fails its own calls, gives back what it held, and its shards reopen whole', async () => {
  const faults = new ThreadFaults({
    die: { call: 'write', path: /\/s0-.*\.log$/, role: 'worker', action: 'exit' },
  });
  const host = await testHost(
    { workers: 2, resources: budget(2 * MIB), shards: declared(namesOf(2)) },
    faults,
  );
  const [doomed, other] = [binary(host, 's0'), binary(host, 's1')];
  for (const shard of [doomed, other]) {
    await fill(shard, MIB + 64 * KIB);
    await shard.keys().all();
  }
  const snapshot = await doomed.snapshot();
  const othersWork = fill(other, 4 * MIB);
  faults.on('die', 1);
  expect(await Promise.all([doomed.put('k', 'v'), doomed.get('k')].map(outcomeOf))).toEqual([
    'WORKER_LOST',
    'WORKER_LOST',
  ]);
  await othersWork;

  const { shards, resources } = await untilQuiet(host);
  expect(shards.s0).toMatchObject({ memtableBytes: 0, cacheBytes: 0, openFiles: 0, runningJobs: 0 });
  expect(resources.writeBufferManager.used).toBe(shards.s1.memtableBytes);
  expect(await outcomeOf(doomed.get('k', { snapshot }))).toBe('WORKER_LOST');
  expect(await doomed.keys().all()).toHaveLength(KIB + 64);
  await doomed.put('k', 'v');
});

test('workers that are ended at any instant lose no acknowledged write and no memory', async () => {
  const workers = [];
  const collect = (worker) => workers.push(worker);
  process.on('worker', collect);
  const names = namesOf(4);
  const host = await testHost({ workers: 2, resources: budget(256 * KIB, MIB), shards: declared(names) });
  let isDone = false;
  let total = 0;
  const textOf = (index) => String(index).padEnd(600, '.');
  const clients = names.map(async (name) => {
    const shard = host.shard(name);
    let acknowledged = 0;
    while (!isDone) {
      const index = (total * 7919) % Math.max(1, acknowledged);
      try {
        const [, found] = await Promise.all([
          shard.put(keyOf(acknowledged), textOf(acknowledged)),
          shard.get(keyOf(index)),
        ]);
        expect(found).toBe(textOf(index));
        acknowledged++;
        total++;
      } catch (error) {
        if (error.code !== 'WORKER_LOST') throw error;
      }
    }
    expect((await shard.keys().all()).length).toBeGreaterThanOrEqual(acknowledged);
  });
  for (let round = 1; round <= 10; round++) {
    const goal = total + 1500;
    await Promise.race([until(() => total > goal), ...clients]);
    // The first thread is the coordinator.
    await workers.splice(1, 1)[0]?.terminate();
  }
  isDone = true;
  process.off('worker', collect);
  await Promise.all(clients);
  await Promise.all(names.map((name) => host.shard(name).compact()));
  expect((await untilQuiet(host)).resources.blockCache.used).toBe(0);
});

test('a dead pool thread fails the flush that it ran, and the next one works', async () => {
  const faults = new ThreadFaults({ die: { call: 'write', path: /\.sst$/, role: 'pool', action: 'exit' } });
  const host = await testHost({ shards: { a: {} } }, faults);
  const shard = binary(host, 'a');
  await fill(shard, 256 * KIB);
  faults.on('die', 1);
  expect(await outcomeOf(shard.flush())).toBe('WORKER_LOST');
  await shard.flush();
  const { shards } = await untilQuiet(host);
  expect(shards.a).toMatchObject({ error: null, memtableBytes: 0, overflowBytes: 0, openFiles: 1 });
  expect(readdirSync(shard.path).filter((name) => name.endsWith('.sst'))).toHaveLength(1);
  expect(await shard.keys().all()).toHaveLength(256);
});

test('a dead coordinator fails every call, and the folder opens again', async () => {
  const faults = new ThreadFaults({
    die: { call: 'remove', path: /trash/, role: 'coordinator', action: 'exit' },
  });
  const config = { dir: newFolder(), shards: { a: {} } };
  const host = await testHost(config, faults);
  await host.shard('a').put('k', 'v');
  faults.on('die', 1);
  await outcomeOf(host.shard('a').flush());
  await until(async () => (await outcomeOf(host.shard('a').get('k'))) === 'WORKER_LOST');
  expect(await outcomeOf(host.stats())).toBe('WORKER_LOST');
  await host.close();
  expect(await (await testHost(config)).shard('a').get('k')).toBe('v');
});

test.each([
  ['altered', (path) => writeFileSync(path, readFileSync(path, 'utf8').replace('sync', 'none'))],
  ['cut', (path) => writeFileSync(path, readFileSync(path).subarray(0, 30))],
  ['removed', (path) => rmSync(path)],
])('a catalog record that is %s is reported in its shard, and can be written again', async (_, damage) => {
  const dir = newFolder();
  let host = await testHost({ dir });
  for (const name of ['a', 'b']) {
    await host.createShard(name, { wal: 'sync' });
    await host.shard(name).put('k', name);
  }
  await host.close();
  damage(join(host.shard('a').path, 'SHARDHOST'));

  host = await testHost({ dir });
  await expect(host.shard('a').get('k')).rejects.toMatchObject({
    code: 'CORRUPTION',
    message: expect.stringMatching(/shard "a".*SHARDHOST/),
  });
  expect(await host.shard('b').get('k')).toBe('b');
  await host.createShard('a', { wal: 'sync' });
  expect(await host.shard('a').get('k')).toBe('a');
  await host.close();
  expect((await testHost({ dir })).listShards()).toEqual(['a', 'b']);
});

test('a creation or a drop that fails changes nothing', async () => {
  const faults = new ThreadFaults({
    record: { call: 'sync', path: /SHARDHOST/, action: 'ENOSPC' },
    folder: { call: 'syncDirectory', path: /trash$/, role: 'worker', action: 'EIO' },
  });
  const host = await testHost({}, faults);
  faults.on('record', 1);
  expect(await outcomeOf(host.createShard('a'))).toBe('NO_SPACE');
  expect(host.listShards()).toEqual([]);
  await host.createShard('a');
  await host.shard('a').put('k', 'v');
  faults.on('folder', 1);
  expect(await outcomeOf(host.dropShard('a'))).toBe('IO_ERROR');
  expect(await host.shard('a').get('k')).toBe('v');
});

test('close says so if a worker dies before its shards are saved', async () => {
  const faults = new ThreadFaults({ die: { call: 'sync', path: /\.log$/, role: 'worker', action: 'exit' } });
  const host = await testHost({ shards: { a: {} } }, faults);
  await host.shard('a').put('k', 'v');
  const closed = outcomeOf(host.close());
  faults.on('die', 1);
  expect(await closed).toBe('WORKER_LOST');
});
