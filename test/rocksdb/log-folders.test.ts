// `walDir` and RocksDB's `wal_dir`. rocksdb-js has no such option.
import { mkdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { assertSound } from './support/assert-sound.js';
import { filesIn, fingerprintOf, newestLogIn, scratchPath } from './support/folders.js';
import { create, ldb, rocksdb7 } from './support/rocksdb7.js';
import { rocksdb11 } from './support/rocksdb11.js';
import { leave, textIn, textOf, withTextShard } from './support/states.js';

test.each(['closed', 'killed'])(
  '7.8 finds and carries on the logs in the walDir of a %s shard',
  async (state) => {
    const path = scratchPath();
    const walDir = join(dirname(path), 'lögs #1');
    await leave(state, path, { walDir }, (shard) => shard.put('ours', 'yes'));
    expect(filesIn(path, /\.(log|sst)$/)).toEqual([]);
    expect(textIn(rocksdb7, path)).toEqual({ ours: 'yes' });
    ldb(path, ['put', 'theirs', 'yes']);
    const both = { ours: 'yes', theirs: 'yes' };
    expect(textIn(rocksdb7, await assertSound(path, { walDir }))).toEqual(both);
    expect(await withTextShard(path, { walDir }, (shard) => textOf(shard))).toEqual(both);
    await withTextShard(path, {}, (shard) => shard.put('home', 'yes'));
    for (const rocksdb of [rocksdb7, rocksdb11])
      expect(textIn(rocksdb, path)).toEqual({ ...both, home: 'yes' });
  },
);

test.each([
  ['it', (folder) => folder],
  ['its parent', dirname],
])('the wal_dir of 7.8 is used only once walDir names %s', async (_name, walDirFor) => {
  const path = scratchPath();
  const folder = join(`${path}-logs`, 'inner');
  mkdirSync(folder, { recursive: true });
  create(path, { db: `wal_dir=${folder}` });
  ldb(path, ['put', 'theirs', 'yes']);
  expect(statSync(newestLogIn(folder)).size).toBeGreaterThan(0);

  const before = [path, folder].map(fingerprintOf);
  await expect(
    withTextShard(path, { walDir: dirname(path) }, (shard) => textOf(shard)),
  ).rejects.toMatchObject({
    code: 'UNSUPPORTED',
  });
  expect([path, folder].map(fingerprintOf)).toEqual(before);

  await withTextShard(path, { walDir: walDirFor(folder) }, async (shard) => {
    expect(await textOf(shard)).toEqual({ theirs: 'yes' });
    await shard.put('ours', 'yes');
  });
  expect(textIn(rocksdb7, path)).toEqual({ ours: 'yes', theirs: 'yes' });
});
