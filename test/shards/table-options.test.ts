import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { verifyShards } from '../../dist/shards/repair.js';
import { blocksOf } from '../fuzz/table-blocks.js';
import { newFolder, noise, testHost } from '../support/hosts.js';

/** Few of the phrases recur within one block, and all of them within a table. */
const PHRASES = Array.from({ length: 40 }, (_, index) => noise(48, index).toString('hex'));
const ROWS = Array.from({ length: 2000 }, (_, index) => [
  `user${String(index).padStart(5, '0')}`,
  `${PHRASES[index % 40]} and the words that every record has, ${PHRASES[(index * 7) % 37]}`,
]);

const put = (shard, rows) => shard.batch(rows.map(([key, value]) => ({ type: 'put', key, value })));

function tablesOf(shard) {
  const names = readdirSync(shard.path).filter((name) => name.endsWith('.sst'));
  return names.map((name) => readFileSync(join(shard.path, name)));
}

async function expectRows(shard, rows) {
  expect(await shard.iterator().all()).toEqual(rows);
  expect(await shard.iterator({ reverse: true, limit: 500 }).all()).toEqual(rows.toReversed().slice(0, 500));
  const some = rows.filter((_, index) => index % 13 === 0);
  expect(await shard.getMany(some.map(([key]) => key))).toEqual(some.map(([, value]) => value));
}

/** Writes the rows to each shard, as one table, which is returned. */
async function tablesWith(shards) {
  const host = await testHost({ workers: 1, shards });
  const tables = {};
  for (const name of Object.keys(shards)) {
    const shard = host.shard(name);
    await put(shard, ROWS);
    await shard.compact();
    await expectRows(shard, ROWS);
    expect(tablesOf(shard)).toHaveLength(1);
    [tables[name]] = tablesOf(shard);
  }
  return tables;
}

test('each codec marks its blocks, and the slower ones make smaller tables', async () => {
  const types = { none: 0, snappy: 1, zlib: 2, lz4: 4, zstd: 7 };
  const tables = await tablesWith(
    Object.fromEntries(Object.keys(types).map((compression) => [compression, { compression }])),
  );
  for (const [name, type] of Object.entries(types)) {
    const [{ offset, size }] = blocksOf(tables[name]).data;
    expect(tables[name][offset + size], name).toBe(type);
  }
  for (const fast of [tables.lz4, tables.snappy]) {
    expect(fast.length).toBeLessThan(0.85 * tables.none.length);
    for (const slow of [tables.zlib, tables.zstd]) expect(slow.length).toBeLessThan(0.8 * fast.length);
  }
});

test.each(['lz4', 'zlib', 'zstd'])(
  'a dictionary halves a table of %s whose blocks resemble each other',
  async (compression) => {
    const { plain, primed } = await tablesWith({
      plain: { compression },
      primed: { compression, dictionarySize: '16KiB' },
    });
    expect(blocksOf(primed).dictionary.size).toBe(16_384);
    expect(primed.length).toBeLessThan(plain.length / 2);
  },
);

test('a partitioned table has its index and filter in parts of one page', async () => {
  const options = { blockSize: 512, bloomBitsPerKey: 40 };
  const { whole, parted } = await tablesWith({ whole: options, parted: { ...options, partitioned: true } });
  for (const kind of ['index', 'filter']) {
    expect(blocksOf(whole)[kind].size).toBeGreaterThan(8192);
    const sizes = blocksOf(parted)[`${kind}Partitions`].map(({ size }) => size);
    expect(sizes.length).toBeGreaterThan(2);
    expect(Math.max(...sizes)).toBeLessThan(8192);
  }
});

test('a prefix scan reads blocks only from the tables that have the prefix', async () => {
  const compaction = { style: 'fifo', maxSize: '1GiB' };
  const shards = { plain: { compaction }, filtered: { compaction, prefixLength: 8 } };
  const host = await testHost({ workers: 1, shards });
  for (const name of Object.keys(shards)) {
    const shard = host.shard(name);
    // Ten rows share a prefix, and the prefixes are dealt to three tables.
    for (const table of [0, 1, 2]) {
      await put(
        shard,
        ROWS.slice(0, 600).filter((_, index) => Math.floor(index / 10) % 3 === table),
      );
      await shard.flush();
    }
    for (let first = 100; first < 500; first += 10) {
      const found = await shard.iterator({ prefix: ROWS[first][0].slice(0, 8), fillCache: false }).all();
      expect(found).toEqual(ROWS.slice(first, first + 10));
    }
    expect(await shard.iterator({ prefix: 'user001', fillCache: false }).all()).toEqual(ROWS.slice(100, 200));
  }
  const { plain, filtered } = (await host.stats()).shards;
  expect(filtered.blockReads).toBeLessThan(0.7 * plain.blockReads);
});

test('tables of every format are read, checked and compacted together, whatever the options are now', async () => {
  const dir = newFolder();
  const formats = [
    { compression: 'zstd', dictionarySize: '4KiB', partitioned: true },
    { compression: 'zlib', dictionarySize: '4KiB', prefixLength: 7 },
    { compression: 'snappy', partitioned: true, prefixLength: 8 },
  ];
  for (const [turn, options] of formats.entries()) {
    const host = await testHost({ dir, workers: 1, shards: { main: options } });
    const shard = host.shard('main');
    await put(
      shard,
      ROWS.filter((_, index) => index % formats.length === turn),
    );
    await shard.flush();
    await host.close();
  }
  expect(await verifyShards({ dir, shards: { main: {} } })).toMatchObject([
    { entries: ROWS.length, problems: [] },
  ]);
  const host = await testHost({ dir, workers: 1, shards: { main: { dictionarySize: '4KiB' } } });
  await expectRows(host.shard('main'), ROWS);
  await host.shard('main').compact();
  await expectRows(host.shard('main'), ROWS);
});
