// RocksDB opens what we wrote.
import { appendFileSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { blocksOf, repairBlock } from '../fuzz/table-blocks.js';
import { SeededRandom } from '../support/seeded-random.js';
import { assertReads } from './support/assert-reads.js';
import { copyOf, newestLogIn, scratchPath, tablesIn } from './support/folders.js';
import { historyOf, tailBatch, writeHistory } from './support/history.js';
import { runUntilKilled } from './support/kill.js';
import { isSoundTable, ldb, rocksdb7, writeOptions } from './support/rocksdb7.js';
import { rocksdb11, session } from './support/rocksdb11.js';
import { apply, hex, randomChanges, rowsOf } from './support/rows.js';
import { assertHolds, scan, withShard, write } from './support/shard.js';

const KILLED_WRITER = fileURLToPath(new URL('./support/killed-writer.js', import.meta.url));
const VERSIONS = [rocksdb7, rocksdb11];

/** RocksDB reads, writes and compacts, with us taking a turn after each. */
async function takeTurns(rocksdb, folder, options, model, seed) {
  const random = new SeededRandom(seed);
  const more = () => apply(model, randomChanges(random, 300));
  const compaction = { targetFileSize: '64KiB', levelBaseSize: '128KiB' };
  const ourTurn = () =>
    withShard(folder, { ...options, compaction }, async (shard) => {
      await assertHolds(shard, model);
      await write(shard, more());
      await shard.flush();
      await write(shard, more());
    });
  assertReads(rocksdb, folder, model);
  rocksdb.write(folder, more());
  await ourTurn();
  rocksdb.compact(folder);
  await ourTurn();
  assertReads(rocksdb, folder, model);
}

function expectVariedShape(folder) {
  const listing = ldb(folder, ['list_live_files_metadata']);
  const usedLevels = [...listing.matchAll(/level (\d) -+\n\S+\.sst/g)].map(([, level]) => Number(level));
  expect(usedLevels[0]).toBe(0);
  expect(usedLevels.length).toBeGreaterThanOrEqual(3);
  const keys = ldb(folder, ['idump', '--hex']).match(/^'\w*'/gm);
  expect(keys.length - new Set(keys).size).toBeGreaterThan(500);
}

describe.each([
  { wal: 'buffered', compression: 'lz4', seed: 1 },
  { wal: 'sync', compression: 'none', seed: 2 },
  { wal: 'none', compression: 'lz4', seed: 3 },
])('with wal $wal and compression $compression', ({ seed, ...options }) => {
  test('both versions take turns with us after a clean close', async () => {
    const path = scratchPath();
    const history = historyOf(seed);
    await withShard(path, options, (shard, host) => writeHistory(shard, host, history));
    expectVariedShape(path);
    for (const table of tablesIn(path)) expect(isSoundTable(table), table).toBe(true);

    // By default RocksDB would pass over a log that it finds damaged.
    const strict = copyOf(path);
    writeOptions(strict, { db: 'wal_recovery_mode=kAbsoluteConsistency' });
    expect(rocksdb7.scan(strict)).toEqual(rowsOf(history.model));
    appendFileSync(newestLogIn(strict), 'this is not a record');
    expect(() => rocksdb7.scan(strict)).toThrow(/Corruption/);

    for (const rocksdb of VERSIONS)
      await takeTurns(rocksdb, copyOf(path), options, new Map(history.model), seed);
  });

  test('both versions take turns with us after a kill', async () => {
    const path = scratchPath();
    const batches = new SeededRandom(seed).between(100, 900);
    const args = [KILLED_WRITER, JSON.stringify({ path, options, seed })];
    const acknowledged = await runUntilKilled(process.execPath, args, '', (dots) => dots.length >= batches);

    const { model } = historyOf(seed);
    const rows = await withShard(copyOf(path), options, (shard) => scan(shard));
    const kept = (rows.length - model.size) / 2;
    expect(kept).toBeGreaterThanOrEqual(options.wal === 'none' ? 0 : acknowledged.length);
    for (let number = 0; number < kept; number++) apply(model, tailBatch(number));
    expect(rows).toEqual(rowsOf(model));

    for (const rocksdb of VERSIONS) await takeTurns(rocksdb, copyOf(path), options, new Map(model), seed);
  });
});

test.each(VERSIONS)('$name opens a shard that was never written to', async (rocksdb) => {
  const path = scratchPath();
  await withShard(path, {}, (shard) => assertHolds(shard, new Map()));
  await takeTurns(rocksdb, path, {}, new Map(), 4);
});

test.each([
  { blockSize: 64, bloomBitsPerKey: 1 },
  { blockSize: '1MiB', bloomBitsPerKey: 40 },
  { bloomBitsPerKey: 0 },
])('both versions read tables written with %j', async (options) => {
  const path = scratchPath();
  const model = new Map();
  await withShard(path, options, async (shard) => {
    await write(shard, apply(model, randomChanges(new SeededRandom(5), 2000)));
    await shard.compact();
  });
  for (const rocksdb of VERSIONS) assertReads(rocksdb, path, model);
});

test.each(['lz4', 'none'])(
  'large values pass through tables and logs, with compression %s',
  async (compression) => {
    const path = scratchPath();
    const random = new SeededRandom(6);
    const noise = (length) => hex(Uint8Array.from({ length }, () => random.between(0, 255)));
    const large = (name) =>
      [noise(32_768), noise(300_000), noise(1000).repeat(5000)].map((value, index) => [
        hex(name + index),
        value,
      ]);
    const model = new Map();
    const options = { compression, writeBufferSize: '32MiB' };
    await withShard(path, options, async (shard) => {
      await write(shard, apply(model, large('table')));
      await shard.flush();
      await write(shard, apply(model, large('log').slice(0, 2)));
    });
    expect(statSync(newestLogIn(path)).size).toBeGreaterThan(300_000);
    for (const rocksdb of VERSIONS) assertReads(rocksdb, path, model);

    // rocksdb-js, unlike RocksDB's defaults, moves large values to blob files.
    const blobs = copyOf(path);
    expect(session(blobs, {}, ['compact'], ['scan'])).toEqual(rowsOf(model));
    await expect(withShard(blobs, options, (shard) => scan(shard))).rejects.toThrow(/blob files/);

    rocksdb7.compact(path);
    await withShard(path, options, (shard) => assertHolds(shard, model));
  },
);

test('7.8 reads and compacts keys of the greatest length', async () => {
  const path = scratchPath();
  const model = new Map(['00', '01', '02'].map((end) => ['6b'.repeat(65_535) + end, end]));
  await withShard(path, {}, async (shard) => {
    await write(shard, [...model]);
    await shard.flush();
  });
  assertReads(rocksdb7, path, model);
  rocksdb7.compact(path);
  expect(await withShard(path, {}, (shard) => scan(shard))).toEqual(rowsOf(model));
});

describe('the controls', () => {
  const row = [hex('key'), hex('value')];

  async function damagedShard(damage) {
    const path = scratchPath();
    await withShard(path, {}, async (shard) => {
      await write(shard, [row]);
      await shard.compact();
    });
    const [tablePath] = tablesIn(path);
    const table = readFileSync(tablePath);
    damage(table, blocksOf(table));
    writeFileSync(tablePath, table);
    return path;
  }

  test.each(VERSIONS)('$name misses a key once our filter is zeroed', async (rocksdb) => {
    const path = await damagedShard((table, { filter }) => {
      table.fill(0, filter.offset, filter.offset + filter.size - 5);
      repairBlock(table, filter);
    });
    expect(rocksdb.scan(path)).toEqual([row]);
    expect(rocksdb.get(path, [row[0]])).toEqual([null]);
  });

  test('both versions notice a wrong checksum', async () => {
    const path = await damagedShard((table, { data }) => {
      table[data[0].offset + 15] ^= 1;
    });
    expect(isSoundTable(tablesIn(path)[0])).toBe(false);
    for (const rocksdb of VERSIONS) expect(() => rocksdb.get(path, [row[0]])).toThrow(/checksum/);
  });
});

test.each(VERSIONS)('$name cannot open a shard for writing while we have it open', async (rocksdb) => {
  const path = scratchPath();
  await withShard(path, {}, async (shard) => {
    await write(shard, [['61', '62']]);
    expect(() => rocksdb.compact(path)).toThrow(/lock/i);
  });
});
