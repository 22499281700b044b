// RocksDB goes on with the tree that each style leaves, and we go on with what its styles leave.
import { expect, test } from 'vitest';
import { untilQuiet } from '../support/hosts.js';
import { SeededRandom } from '../support/seeded-random.js';
import { assertReads } from './support/assert-reads.js';
import { copyOf, scratchPath } from './support/folders.js';
import { create, ldb, rocksdb7, writeOptions } from './support/rocksdb7.js';
import { rocksdb11 } from './support/rocksdb11.js';
import { apply, hex, randomChanges } from './support/rows.js';
import { assertHolds, scan, withShard, write } from './support/shard.js';

const STYLES = {
  static: { style: 'leveled', dynamicLevels: false },
  universal: { style: 'universal' },
  fifo: { style: 'fifo' },
};
const ROCKSDB_STYLES = {
  static: 'level_compaction_dynamic_level_bytes=false',
  universal: 'compaction_style=kCompactionStyleUniversal',
  fifo: 'compaction_style=kCompactionStyleFIFO compaction_options_fifo={allow_compaction=true;}',
};

function optionsOf(compaction) {
  return { compaction: { targetFileSize: '32KiB', levelBaseSize: '16KiB', ...compaction } };
}

async function flushEach(shard, host, parts) {
  for (const changes of parts) {
    await write(shard, changes);
    await shard.flush();
  }
  return (await untilQuiet(host)).shards.main;
}

/** `count` lists of changes, which `model` already holds. */
function partsOf(random, model, count, size) {
  return Array.from({ length: count }, () => apply(model, randomChanges(random, size)));
}

test.each(Object.keys(STYLES))('RocksDB reads, writes and compacts what %s leaves', async (name) => {
  const [path, random, model] = [scratchPath(), new SeededRandom(1), new Map()];
  const options = optionsOf(STYLES[name]);
  const stats = await withShard(path, options, async (shard, host) => {
    // Each size merges among itself, which fills many levels and then merges within level 0.
    for (const size of [800, 60, 3])
      await flushEach(shard, host, partsOf(random, model, size > 100 ? 8 : 40, size));
    return (await host.stats()).shards.main;
  });
  expect(stats.compactions).toBeGreaterThan(2);
  expect(stats.levels.filter(({ files }) => files > 0).length).toBeGreaterThan(name === 'fifo' ? 0 : 1);

  const inOwnStyle = copyOf(path);
  writeOptions(inOwnStyle, { family: ROCKSDB_STYLES[name] });
  for (const [rocksdb, folder] of [
    [rocksdb7, inOwnStyle],
    [rocksdb7, copyOf(path)],
    [rocksdb11, copyOf(path)],
  ]) {
    const own = new Map(model);
    assertReads(rocksdb, folder, own);
    rocksdb.write(folder, apply(own, randomChanges(random, 200)));
    rocksdb.compact(folder);
    assertReads(rocksdb, folder, own);
    await withShard(folder, options, (shard) => assertHolds(shard, own));
  }
});

test('both versions accept universal merges whose output stays in level 0', async () => {
  const [path, random, model] = [scratchPath(), new SeededRandom(2), new Map()];
  // FIFO leaves one large table in level 0, beneath which no merge of the newer ones can go.
  await withShard(path, { writeBufferSize: '4MiB', compaction: STYLES.fifo }, (shard, host) =>
    flushEach(shard, host, partsOf(random, model, 1, 4000)),
  );
  const { levels, compactions } = await withShard(path, optionsOf(STYLES.universal), (shard, host) =>
    flushEach(shard, host, partsOf(random, model, 30, 10)),
  );
  expect(compactions).toBeGreaterThan(1);
  expect(levels.slice(1).map(({ files }) => files)).toEqual([0, 0, 0, 0, 0, 0]);
  for (const rocksdb of [rocksdb7, rocksdb11]) {
    const folder = copyOf(path);
    assertReads(rocksdb, folder, model);
    rocksdb.compact(folder);
    assertReads(rocksdb, folder, model);
  }
});

test.each(['universal', 'fifo'])("every style goes on with what RocksDB's %s leaves", async (theirs) => {
  const [path, random, model] = [scratchPath(), new SeededRandom(3), new Map()];
  create(path, { family: `${ROCKSDB_STYLES[theirs]} write_buffer_size=65536` });
  for (const size of [6000, 600, 600, 100, 100, 100])
    rocksdb7.write(path, apply(model, randomChanges(random, size)));
  expect(ldb(path, ['list_live_files_metadata']).match(/\.sst/g).length).toBeGreaterThan(1);

  for (const compaction of [{ style: 'leveled' }, ...Object.values(STYLES)]) {
    const [folder, own] = [copyOf(path), new Map(model)];
    await withShard(folder, optionsOf(compaction), async (shard, host) => {
      await assertHolds(shard, own);
      await flushEach(shard, host, partsOf(random, own, 14, 50));
      await assertHolds(shard, own);
    });
    for (const rocksdb of [rocksdb7, rocksdb11]) assertReads(rocksdb, folder, own);
  }
});

test('the tables that RocksDB wrote have an age, and expire', async () => {
  const path = scratchPath();
  create(path);
  rocksdb7.write(path, [[hex('key'), hex('value')]]);
  rocksdb7.compact(path);
  await withShard(path, optionsOf({ style: 'fifo', ttl: '1h' }), async (shard, host) => {
    await shard.compact();
    expect(await scan(shard)).toHaveLength(1);
    await host.tune({ shards: { main: { compaction: { ttl: 1 } } } });
    await shard.compact();
    expect(await scan(shard)).toEqual([]);
  });
  expect(rocksdb7.scan(path)).toEqual([]);
});
