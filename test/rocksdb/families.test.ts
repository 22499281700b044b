import { describe, expect, test } from 'vitest';
import { assertSound } from './support/assert-sound.js';
import { copyOf, scratchPath } from './support/folders.js';
import { create, ldb, optionsIn, rocksdb7 } from './support/rocksdb7.js';
import { rocksdb11 } from './support/rocksdb11.js';
import { hex } from './support/rows.js';
import { leave, STATES, textIn, textOf, withTextShard } from './support/states.js';

const ODD_NAMES = ['a "b" #c\\:]', ' é 名 '];
const row = (key, value) => [[hex(key), hex(value)]];

test.each(STATES)('both versions read and write the families of a %s shard', async (state) => {
  const path = scratchPath();
  const options = { families: { busy: { writeBufferSize: '1KiB', compression: 'snappy' } } };
  const work = async (shard, _host, names) => {
    for (const name of ['dropped', ...names]) await shard.createFamily(name, { blockSize: 777 });
    const all = ['default', 'busy', 'dropped', ...names];
    await shard.batch(all.map((family) => ({ type: 'put', family, key: 'key', value: `${family.length}` })));
    // Only this family is flushed, so the first log stays, with writes that must not be replayed.
    for (let count = 0; count < 40; count++) await shard.family('busy').put('pad', 'x'.repeat(500));
    await shard.family('busy').del('pad');
    await shard.dropFamily('dropped');
  };
  await leave(state, path, options, work, ODD_NAMES);
  const names = ['default', 'busy', ...ODD_NAMES];
  expect(optionsIn(path).match(/^\[CFOptions /gm)).toHaveLength(names.length);
  expect(optionsIn(path)).toMatch(/"busy"\]\n.*\n {2}compression=kSnappy[\s\S]*block_size=777/);
  expect(ldb(path, ['list_live_files_metadata'])).toMatch(/Family: busy =+\n(.*\n)*?\S+\.sst/);
  const salvaged = await assertSound(path);

  for (const rocksdb of [rocksdb7, rocksdb11]) {
    expect(textIn(rocksdb, salvaged, ODD_NAMES[0])).toEqual({ key: `${ODD_NAMES[0].length}` });
    const copy = copyOf(path);
    for (const name of names) expect(textIn(rocksdb, copy, name)).toEqual({ key: `${name.length}` });
    rocksdb.compact(copy, 'busy');
    rocksdb.write(copy, row('more', 'theirs'), ODD_NAMES[0]);
    await withTextShard(copy, {}, async (shard) => {
      expect(await shard.listFamilies()).toEqual(names.toSorted());
      for (const name of names) expect(await shard.family(name).get('key')).toBe(`${name.length}`);
      expect(await shard.family(ODD_NAMES[0]).get('more')).toBe('theirs');
    });
  }
});

describe.each([rocksdb7, rocksdb11])('the families of $name', (rocksdb) => {
  test('are read, created and dropped by us', async () => {
    const path = scratchPath();
    if (rocksdb === rocksdb7) {
      create(path);
      for (const name of ['flushed', ...ODD_NAMES]) ldb(path, ['create_column_family', name]);
    }
    for (const name of ['flushed', ...ODD_NAMES]) rocksdb.write(path, row('key', 'theirs'), name);
    await assertSound(path);
    await withTextShard(path, {}, async (shard) => {
      expect(await shard.listFamilies()).toEqual(['default', 'flushed', ...ODD_NAMES].sort());
      for (const name of ['flushed', ...ODD_NAMES])
        expect(await textOf(shard.family(name))).toEqual({ key: 'theirs' });
      await shard.dropFamily('flushed');
      await shard.createFamily('flushed');
      await shard.dropFamily(ODD_NAMES[0]);
      await shard.family('flushed').put('new', 'ours');
    });
    rocksdb.compact(path);
    expect(textIn(rocksdb, path, 'flushed')).toEqual({ new: 'ours' });
    expect(textIn(rocksdb, path, ODD_NAMES[1])).toEqual({ key: 'theirs' });
  });
});
