import { existsSync, mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkCheckpoint } from '../support/checks/checkpoint-power-loss.js';
import {
  binary,
  fill,
  KIB,
  newFolder,
  outcomeOf,
  TINY,
  testHost,
  until,
  untilStats,
} from '../support/hosts.js';
import { ThreadFaults } from '../support/thread-faults.js';
import { contentsOf } from './remote/remotes.ts';

const tablesIn = (folder) => readdirSync(folder).filter((name) => name.endsWith('.sst'));

test('checkpoints hold all earlier writes and whole batches, in every wal mode, while writes go on', async () => {
  const modes = { buffered: {}, none: { wal: 'none' }, apart: { wal: 'sync', walDir: newFolder() } };
  const families = { left: { writeBufferSize: '1KiB' }, right: { writeBufferSize: '8KiB' } };
  const host = await testHost({ defaults: { ...TINY, families }, shards: modes });
  const folder = newFolder();
  const copies = {};
  const called = {};
  await Promise.all(
    Object.keys(modes).map(async (name) => {
      const shard = host.shard(name);
      let count = 0;
      const write = () => {
        const key = String(count++).padStart(6, '0');
        return shard.batch(
          ['left', 'right'].map((family) => ({ type: 'put', family, key, value: key.repeat(20) })),
        );
      };
      for (let round = 0; round < 2; round++) {
        const earlier = Array.from({ length: 20 }, write);
        const copy = `${name}${round}`;
        copies[copy] = { path: join(folder, copy) };
        called[copy] = count;
        let isDone = false;
        const made = shard.checkpoint(copies[copy].path).finally(() => {
          isDone = true;
        });
        while (!isDone) await Promise.all(Array.from({ length: 5 }, write));
        await Promise.all([made, ...earlier]);
      }
    }),
  );
  expect(readdirSync(folder).sort()).toEqual(Object.keys(copies).sort());

  const other = await testHost({ shards: copies });
  for (const name of Object.keys(copies)) {
    const left = await other.shard(name).family('left').keys().all();
    expect(await other.shard(name).family('right').keys().all()).toEqual(left);
    expect(left.length).toBeGreaterThanOrEqual(called[name]);
    expect(Number(left.at(-1))).toBe(left.length - 1);
  }
});

test('a checkpoint links its tables, keeps what is undecided, and outlives its shard', async () => {
  const host = await testHost({ shards: { other: {} }, resources: { deletion: { rate: '1MiB/s' } } });
  await host.createShard('a');
  const shard = binary(host, 'a');
  await fill(shard, 64 * KIB);
  const transaction = await shard.beginTransaction({ name: 'pending' });
  await transaction.put('prepared', Buffer.from('1'));
  await transaction.prepare();
  const path = join(newFolder(), 'deeper', 'copy');
  const batch = host.batch(
    ['a', 'other'].map((name) => ({ shard: name, type: 'put', key: 'both', value: '2' })),
  );
  await Promise.all([shard.checkpoint(path), batch]);
  expect(tablesIn(path).map((name) => statSync(join(path, name)).nlink)).toEqual([2]);
  await transaction.commit();
  const entries = await contentsOf(host, 'a');
  await host.dropShard('a');
  await untilStats(host, ({ resources }) => resources.deletion.pendingBytes === 0);

  const other = await testHost({ shards: { copy: { path } } });
  const copy = other.shard('copy');
  expect(await copy.get('prepared')).toBeUndefined();
  await (await copy.preparedTransactions())[0].commit();
  expect(await contentsOf(other, 'copy')).toEqual(entries);
});

test('where links fail the tables are copied, and a compaction meanwhile takes none away', async () => {
  const faults = new ThreadFaults({
    link: { call: 'link', path: /\.sst$/, action: 'EXDEV' },
    slow: { call: 'sync', path: /\.partial.*\.sst$/, action: 'hold' },
  });
  const host = await testHost({ shards: { a: {} } }, faults);
  const shard = binary(host, 'a');
  await fill(shard, 320 * KIB);
  await shard.flush();
  await fill(shard, 16 * KIB, { first: 100 });
  const entries = await contentsOf(host, 'a');
  const path = join(newFolder(), 'copy');
  faults.on('link');
  faults.on('slow');
  const made = shard.checkpoint(path);
  await until(() => faults.hits('slow') > 0);
  await shard.put('later', Buffer.from('1'));
  await shard.compact();
  expect(existsSync(path)).toBe(false);
  faults.off('slow');
  await made;
  expect(tablesIn(shard.path)).toHaveLength(1);
  const other = await testHost({ shards: { copy: { path } } });
  expect(await contentsOf(other, 'copy')).toEqual(entries);
});

test('a checkpoint refuses a folder in use, and a failed one leaves nothing', async () => {
  const faults = new ThreadFaults({ full: { call: 'write', path: /\.partial.MANIFEST/, action: 'ENOSPC' } });
  const shard = (await testHost({ shards: { a: {} } }, faults)).shard('a');
  await shard.put('k', 'v');
  const folder = newFolder();
  writeFileSync(join(folder, 'mine'), '');
  for (const target of [folder, join(folder, 'mine'), join(shard.path, 'inside'), '', undefined])
    expect(await outcomeOf(shard.checkpoint(target))).toBe('INVALID_ARGUMENT');
  faults.on('full', 1);
  expect(await outcomeOf(shard.checkpoint(join(folder, 'copy')))).toBe('NO_SPACE');
  expect(readdirSync(folder)).toEqual(['mine']);
  mkdirSync(join(folder, 'empty'));
  await shard.checkpoint(join(folder, 'empty'));
  expect(tablesIn(join(folder, 'empty'))).toHaveLength(1);
});

test('after a power cut a checkpoint is whole or absent, and whole once it has resolved', async () => {
  for (const seed of [1, 2, 3, 4]) await checkCheckpoint(seed);
});
