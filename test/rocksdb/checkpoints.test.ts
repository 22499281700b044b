import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchPath } from './support/folders.js';
import { ldb, optionsIn, rocksdb7 } from './support/rocksdb7.js';
import { rocksdb11 } from './support/rocksdb11.js';
import { textIn, textOf, withTextShard } from './support/states.js';

test('RocksDB opens and carries on a checkpoint, and the original is none the wiser', async () => {
  const [path, copy, prepared] = [scratchPath(), scratchPath(), scratchPath()];
  const options = { walDir: join(dirname(path), 'logs'), families: { users: {} } };
  await withTextShard(path, options, async (shard) => {
    await shard.put('flushed', 'yes');
    await shard.flush();
    await Promise.all([
      shard.put('logged', 'yes'),
      shard.family('users').put('u', '1'),
      shard.checkpoint(copy),
    ]);
    await shard.put('later', 'yes');

    expect(optionsIn(copy)).not.toContain('wal_dir');
    for (const rocksdb of [rocksdb7, rocksdb11])
      expect(textIn(rocksdb, copy)).toEqual({ flushed: 'yes', logged: 'yes' });
    expect(ldb(copy, ['--column_family=users', 'get', 'u']).trim()).toBe('1');
    ldb(copy, ['put', 'theirs', 'yes']);
    ldb(copy, ['compact']);
    const all = { flushed: 'yes', logged: 'yes', later: 'yes' };
    expect(await textOf(shard)).toEqual(all);

    const transaction = await shard.beginTransaction({ name: 'pending' });
    await transaction.put('undecided', 'yes');
    await transaction.prepare();
    await shard.checkpoint(prepared);
    expect(textIn(rocksdb7, prepared)).toEqual(all);
  });
});
