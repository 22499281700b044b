import { cpSync, existsSync, readdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import {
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
  startProgram,
  TINY,
  testHost,
  untilQuiet,
  untilStats,
  watching,
} from '../support/hosts.js';
import { ThreadFaults } from '../support/thread-faults.js';

const bytesOf = (levels) => levels.reduce((sum, { bytes }) => sum + bytes, 0);
const statsOf = async (host, name = 'a') => (await host.stats()).shards[name];
const logsIn = (folder) => readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.log'));

test('families have keys of their own, share batches and snapshots, and persist with their options', async () => {
  const dir = newFolder();
  const config = { dir, shards: { a: { families: { declared: {} } } } };
  const first = await testHost(config);
  const shard = first.shard('a');
  const docs = shard.family('__proto__', { valueEncoding: 'json' });
  void shard.createFamily('__proto__', { compression: 'none' });
  await shard.batch([
    { type: 'put', key: 'k', value: 'default' },
    { type: 'put', key: 'k', value: 'named', family: 'declared' },
    { type: 'put', key: 'k', value: { n: 1 }, family: docs },
  ]);
  const snapshot = await shard.snapshot();
  await docs.del('k');
  expect([await docs.get('k'), await docs.get('k', { snapshot })]).toEqual([undefined, { n: 1 }]);
  await first.close();

  const host = await testHost(config);
  const again = host.shard('a');
  expect(await again.listFamilies()).toEqual(['__proto__', 'declared', 'default']);
  expect(await again.family('declared').iterator().all()).toEqual([['k', 'named']]);
  expect(await again.family('default').get('k')).toBe('default');
  for (const name of ['declared', '__proto__']) await again.family(name).put('big', 'x'.repeat(100 * KIB));
  await again.flush();
  const families = new Map(Object.entries((await statsOf(host)).families));
  expect(bytesOf(families.get('declared').levels)).toBeLessThan(10 * KIB);
  expect(bytesOf(families.get('__proto__').levels)).toBeGreaterThan(100 * KIB);
});

test('wrong uses of families are refused, and a batch that names a missing one leaves no trace', async () => {
  const host = await testHost({ shards: { a: { families: { declared: {} } }, b: {} } });
  const shard = host.shard('a');
  const put = (family) =>
    shard.batch([
      { type: 'put', key: 'k', value: 'v' },
      { type: 'put', key: 'k', value: 'v', family },
    ]);
  const calls = [
    put('missing'),
    put(host.shard('b')),
    put(7),
    shard.family('missing').get('k'),
    shard.family('missing').keys().all(),
  ];
  calls.push(shard.createFamily('declared'), shard.createFamily(''), shard.createFamily('a\nb'));
  calls.push(shard.dropFamily('default'), shard.dropFamily('declared'), shard.dropFamily('missing'));
  expect(new Set(await Promise.all(calls.map(outcomeOf)))).toEqual(new Set(['INVALID_ARGUMENT']));
  expect(await outcomeOf(shard.createFamily('f', { wal: 'sync' }))).toBe('CONFIG_INVALID');
  expect(await shard.get('k')).toBe(undefined);
  expect((await statsOf(host)).error).toBe(null);
});

test('dropping a family frees its memory and files, also amid flushes, and its name starts afresh', async () => {
  const dir = newFolder();
  const first = await testHost({ dir, defaults: TINY });
  await first.createShard('a', { families: { gone: {} } });
  const shard = first.shard('a');
  await shard.put('kept', 'v');
  await fill(shard.family('gone'), 128 * KIB);
  const iterator = shard.family('gone').keys();
  await shard.dropFamily('gone');
  await untilQuiet(first);
  expect(await statsOf(first)).toMatchObject({ error: null, cacheBytes: 0 });
  expect(bytesOf((await statsOf(first)).levels)).toBeLessThan(2 * KIB);
  expect(readdirSync(shard.path).filter((name) => name.endsWith('.sst')).length).toBeLessThan(2);
  await shard.createFamily('gone');
  expect(await outcomeOf(iterator.all())).toBe('CLOSED');
  await shard.dropFamily('gone');
  await first.close();

  const again = (await testHost({ dir })).shard('a');
  expect(await again.listFamilies()).toEqual(['default']);
  await again.createFamily('gone');
  expect([await again.family('gone').keys().all(), await again.get('kept')]).toEqual([[], 'v']);
});

test("a family's writeBufferSize flushes that family alone", async () => {
  const host = await testHost({ shards: { a: { families: { hot: { writeBufferSize: '32KiB' } } } } });
  await host.shard('a').put('cold', 'v');
  await fill(host.shard('a').family('hot'), 256 * KIB);
  const { families, flushes } = (await untilQuiet(host)).shards.a;
  expect(flushes).toBeGreaterThan(2);
  expect(bytesOf(families.default.levels)).toBe(0);
  expect(families.default.memtableBytes).toBeGreaterThan(0);
});

test('totalWriteBufferSize flushes the largest families when no single one is full', async () => {
  const families = declared(namesOf(4, 'f'));
  const host = await testHost({
    shards: { a: { families, totalWriteBufferSize: '256KiB' }, b: { families } },
  });
  for (const name of ['a', 'b']) {
    await host.shard(name).put('small', 'v');
    for (const family of Object.keys(families)) await fill(host.shard(name).family(family), 128 * KIB);
  }
  const { a, b } = (await untilQuiet(host)).shards;
  expect([a.flushes > 0, b.flushes, bytesOf(a.families.default.levels)]).toEqual([true, 0, 0]);
  expect(a.memtableBytes).toBeLessThan(300 * KIB);
});

test('a cold family does not keep the logs from staying near their limit, and its key survives a kill', async () => {
  const dir = newFolder();
  const config = {
    dir,
    shards: { a: { maxTotalWalSize: '2MiB', families: { cold: {}, hot: { writeBufferSize: '512KiB' } } } },
  };
  const program = startProgram(`
    const host = await openHost(${JSON.stringify(config)});
    const shard = host.shard('a');
    await shard.family('cold').put('only', 'key');
    let peak = 0;
    for (let index = 0; index < 512; index++) {
      await shard.family('hot').put('k' + index, 'x'.repeat(65536));
      if (index % 4 === 0) peak = Math.max(peak, (await host.stats()).shards.a.walBytes);
    }
    console.log(JSON.stringify({ peak, cold: (await host.stats()).shards.a.families.cold }), 'written');
    setInterval(() => {}, 1000);`);
  await program.printed('written');
  await program.kill();
  const { peak, cold } = JSON.parse(program.stdout.replace('written', ''));
  expect(peak).toBeGreaterThan(MIB);
  expect(peak).toBeLessThan(3.2 * MIB);
  expect([cold.memtableBytes, bytesOf(cold.levels) > 0]).toEqual([0, true]);
  const shard = (await testHost(config)).shard('a');
  expect(await shard.family('cold').get('only')).toBe('key');
  expect((await shard.family('hot').keys().all()).length).toBe(512);
});

test('28 families with transactions get through a small budget, and a held flush shows who has it', async () => {
  const names = namesOf(28, 'f');
  const faults = new ThreadFaults({ held: { call: 'sync', path: /\.sst$/, action: 'hold' } });
  const host = await testHost(
    { resources: budget(4 * MIB), shards: { a: { families: declared(names) } } },
    faults,
  );
  const shard = host.shard('a', { valueEncoding: 'buffer' });
  faults.on('held');
  const writers = Promise.all(
    names.map(async (name, lane) => {
      for (let index = 0; index < 16; index++) {
        const mode = lane % 2 ? 'optimistic' : 'pessimistic';
        await shard.transaction((txn) => txn.family(name).put(keyOf(index), noise(16 * KIB, index)), {
          mode,
        });
      }
    }),
  );
  const { shards, resources } = await untilStats(
    host,
    (stats) => faults.hits('held') > 0 && stats.shards.a.stall?.ms > 50,
  );
  expect(['flush', 'writeBuffer']).toContain(shards.a.stall.reason);
  expect(shards.a.memtableBytes).toBe(resources.writeBufferManager.used);
  expect(
    Object.values(shards.a.families).filter(({ memtableBytes }) => memtableBytes > 0).length,
  ).toBeGreaterThan(20);
  expect(shards.a.transactions).toBeGreaterThan(0);
  expect(shards.a.transactionBytes).toBeGreaterThan(16 * KIB);
  faults.off('held');
  await watching(host, writers, (stats) =>
    expect(stats.resources.writeBufferManager.used).toBeLessThanOrEqual(4 * MIB),
  );
  for (const name of names) expect(await shard.family(name).get(keyOf(15))).toEqual(noise(16 * KIB, 15));
  expect(await statsOf(host)).toMatchObject({ transactions: 0, transactionBytes: 0 });
});

test('each shard has a folder of its own in a walDir, and changing or moving that strands no log', async () => {
  const [dir, logs] = [newFolder(), newFolder()];
  const open = (walDir) => testHost({ dir, defaults: { walDir }, shards: { a: {}, b: {} } });
  const program = startProgram(`
    const host = await openHost(${JSON.stringify({ dir, defaults: { walDir: join(logs, 'one') }, shards: { a: {}, b: {} } })});
    for (const name of ['a', 'b']) await host.shard(name).put('first', name);
    console.log('written');
    setInterval(() => {}, 1000);`);
  await program.printed('written');
  await program.kill();
  expect([logsIn(dir), readdirSync(join(logs, 'one')).length]).toEqual([[], 2]);

  let host = await open(join(logs, 'two'));
  expect(await host.shard('a').get('first')).toBe('a');
  await host.shard('a').put('second', 'v');
  expect([readdirSync(join(logs, 'one')).length, logsIn(join(logs, 'two')).length]).toEqual([1, 1]);
  await host.close();

  renameSync(join(logs, 'two'), join(logs, 'moved'));
  host = await open(join(logs, 'two'));
  await expect(host.shard('a').get('second')).rejects.toMatchObject({
    code: 'IO_ERROR',
    message: expect.stringMatching(/logs are in .*two.* missing/),
  });
  await host.tune({ shards: { a: { walDir: join(logs, 'moved') } } });
  expect(await host.shard('a').get('second')).toBe('v');
  await host.shard('a').put('third', 'v');
  await host.tune({ shards: { a: { walDir: null }, b: { walDir: null } } });
  expect([await host.shard('a').keys().all(), await host.shard('b').get('first')]).toEqual([
    ['first', 'second', 'third'],
    'b',
  ]);
  expect([logsIn(logs), logsIn(dir).length]).toEqual([[], 2]);
});

test('logs on another device count as disk use, are retired there, and go with their shard', async () => {
  const walDir = join(newFolder(), 'logs');
  const faults = new ThreadFaults({ apart: { call: 'rename', path: /\.logs.\d+\.log$/, action: 'EXDEV' } });
  const host = await testHost({}, faults);
  await host.createShard('a', { walDir });
  await fill(host.shard('a'), 128 * KIB);
  expect((await statsOf(host)).diskBytes).toBeGreaterThan(128 * KIB);
  const before = faults.hits('apart');
  faults.on('apart', 1);
  await host.shard('a').flush();
  await untilStats(host, ({ resources }) => resources.deletion.deletedBytes > 128 * KIB);
  expect([faults.hits('apart') - before, logsIn(walDir).length]).toEqual([1, 1]);
  await host.dropShard('a');
  expect(readdirSync(walDir)).toEqual([]);
});

test('a walDir that cannot be used is refused by tune(), and the shard goes on', async () => {
  const host = await testHost({ shards: { a: {} } });
  const shard = host.shard('a');
  await shard.put('k', 'v');
  const walDir = join(shard.path, 'CURRENT', 'logs');
  await expect(host.tune({ shards: { a: { walDir } } })).rejects.toMatchObject({
    code: 'IO_ERROR',
    message: expect.stringContaining(walDir),
  });
  await shard.put('after', 'v');
  expect([await shard.keys().all(), existsSync(walDir)]).toEqual([['after', 'k'], false]);
});

test("a copy of a shard reads its original's logs, and leaves them alone", async () => {
  const [dir, walDir] = [newFolder(), newFolder()];
  const config = { dir, shards: { a: { walDir } } };
  const first = await testHost(config);
  const { path } = first.shard('a');
  await first.shard('a').put('k', 'logged');
  await first.close();
  for (const options of [{}, { walDir }]) {
    const copy = newFolder();
    cpSync(path, copy, { recursive: true });
    const host = await testHost({ shards: { copy: { path: copy, ...options } } });
    expect(await host.shard('copy').get('k')).toBe('logged');
    await host.shard('copy').put('k', 'changed in the copy');
    await host.shard('copy').flush();
    await host.close();
  }
  expect(await (await testHost(config)).shard('a').get('k')).toBe('logged');
});
