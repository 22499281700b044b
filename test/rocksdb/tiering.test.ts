import { expect, test } from 'vitest';
import { newFolder, testHost } from '../support/hosts.js';
import { scratchPath } from './support/folders.js';
import { ldb, rocksdb7 } from './support/rocksdb7.js';
import { rocksdb11 } from './support/rocksdb11.js';
import { textIn } from './support/states.js';

test('RocksDB refuses a folder with remote tables, opens its checkpoint, and opens it once they are back', async () => {
  const [path, copy] = [scratchPath(), scratchPath()];
  const base = { dir: newFolder(), workers: 1, remote: { url: newFolder() } };
  const all = { cold: 'yes', warm: 'yes' };
  let host = await testHost({ ...base, shards: { main: { path, remoteLastLevel: true } } });
  await host.shard('main').put('cold', 'yes');
  await host.shard('main').compact();
  await host.shard('main').put('warm', 'yes');
  await host.shard('main').checkpoint(copy);
  await host.close();
  expect(() => ldb(path, ['scan'])).toThrow('custom field not supported');
  expect(() => ldb(path, ['put', 'k', 'v'])).toThrow('custom field not supported');
  expect(() => textIn(rocksdb11, path)).toThrow();
  for (const rocksdb of [rocksdb7, rocksdb11]) expect(textIn(rocksdb, copy)).toEqual(all);

  host = await testHost({ ...base, shards: { main: { path } } });
  await host.shard('main').compact();
  await host.close();
  for (const rocksdb of [rocksdb7, rocksdb11]) expect(textIn(rocksdb, path)).toEqual(all);
});
