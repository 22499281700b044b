// We open what RocksDB wrote.
import { readFileSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { SeededRandom } from '../support/seeded-random.js';
import { assertReads } from './support/assert-reads.js';
import { assertSound } from './support/assert-sound.js';
import { newestLogIn, scratchPath, tablesIn } from './support/folders.js';
import { create, ldb, propertiesOf, rocksdb7, writeAndKill } from './support/rocksdb7.js';
import { rocksdb11, session } from './support/rocksdb11.js';
import { apply, hex, randomChanges, rowsOf } from './support/rows.js';
import { assertHolds, scan, withShard, write } from './support/shard.js';
import { convertToVersion6, versionOf } from './support/version-6.js';

const FEW_TABLES = { compaction: { targetFileSize: '64KiB' } };

function fixture(seed) {
  const random = new SeededRandom(seed);
  const model = new Map();
  return { path: scratchPath(), model, more: (count) => apply(model, randomChanges(random, count)) };
}

/** RocksDB must read our tables beside its own, and again once we have rewritten them all. */
async function adopt({ path, model, more, losses }, ...versions) {
  await assertSound(path, { losses });
  await withShard(path, FEW_TABLES, async (shard) => {
    await assertHolds(shard, model);
    await write(shard, more(100));
    await shard.flush();
    await write(shard, more(20));
  });
  for (const rocksdb of versions) assertReads(rocksdb, path, model);
  await withShard(path, FEW_TABLES, async (shard) => {
    await shard.compact();
    await assertHolds(shard, model);
  });
  for (const rocksdb of versions) assertReads(rocksdb, path, model);
}

/** Leaves a compacted level, a table in level 0 and an unflushed log. */
function fillWith7({ path, more }) {
  rocksdb7.write(path, more(3000));
  rocksdb7.write(path, more(1000));
  rocksdb7.compact(path);
  rocksdb7.write(path, more(500));
  rocksdb7.write(path, more(300));
  expect(statSync(newestLogIn(path)).size).toBeGreaterThan(0);
}

const footerByte = (path) => readFileSync(path).at(-53);
const traitsOf = (path) =>
  `version ${versionOf(path)}; checksum ${footerByte(path)};${propertiesOf(path)}${readFileSync(path, 'latin1').slice(-400)}`;
const hasHashIndex = (path) => {
  const size = Number(/data block size: (\d+)/.exec(propertiesOf(path))[1]);
  return readFileSync(path)[size - 6] === 0x80;
};

const BLOOM = 'filter_policy=bloomfilter:10:false';
const PARTITIONED = 'index_type=kTwoLevelIndexSearch metadata_block_size=128';

// `ldb` passes over some settings in silence, so each case names what must show in its tables.
test.each([
  ['default options', undefined, /version 5; checksum 4;.*algo: Snappy/s],
  ['version 2 and a legacy filter', { table: `format_version=2 ${BLOOM}` }, /version 2;.*fullfilter/s],
  ['version 3', { table: `format_version=3 ${BLOOM}` }, /version 3;.*user-key\? 1, delta-value\? 0/s],
  ['version 4', { table: `format_version=4 index_block_restart_interval=8 ${BLOOM}` }, /version 4;/],
  ['a Bloom filter', { table: BLOOM }, /version 5;.*fullfilter/s],
  ['a Ribbon filter', { table: 'filter_policy=ribbonfilter:10:-1' }, /name: ribbonfilter/],
  ['no checksums', { table: 'checksum=kNoChecksum' }, /checksum 0;/],
  ['CRC32C', { table: 'checksum=kCRC32c' }, /checksum 1;/],
  ['XXH32', { table: 'checksum=kxxHash' }, /checksum 2;/],
  ['XXH64', { table: 'checksum=kxxHash64' }, /checksum 3;/],
  ['LZ4', { family: 'compression=kLZ4Compression' }, /algo: LZ4\n/],
  ['LZ4HC', { family: 'compression=kLZ4HCCompression' }, /algo: LZ4HC/],
  ['an index of many pages', { table: 'block_size=64 index_block_restart_interval=16' }, /blocks: \d{3}/],
  [
    'a hash index and a filter of prefixes alone',
    {
      family: 'prefix_extractor=rocksdb.CappedPrefix.4',
      table: `index_type=kHashSearch whole_key_filtering=false ${BLOOM}`,
    },
    /index\.type: 0x01.*key\.filtering: 0x30/s,
  ],
  ['a partitioned index', { table: `${PARTITIONED} index_block_restart_interval=4` }, /index\.type: 0x02/],
  ['partitioned filters', { table: `${PARTITIONED} partition_filters=true ${BLOOM}` }, /partitionedfilter/],
  [
    'first keys in the index',
    { table: 'index_type=kBinarySearchWithFirstKey index_block_restart_interval=4' },
    /index\.type: 0x03/,
  ],
  ['aligned blocks', { family: 'compression=kNoCompression', table: 'block_align=true' }, /NoCompression/],
  ['FIFO compaction', { family: 'compaction_style=kCompactionStyleFIFO' }, /version 5;/],
  ['universal compaction', { family: 'compaction_style=kCompactionStyleUniversal' }, /version 5;/],
])('a database of 7.8 with %s', async (_name, options, traits) => {
  const database = fixture(1);
  create(database.path, options);
  fillWith7(database);
  for (const table of tablesIn(database.path)) expect(traitsOf(table)).toMatch(traits);
  await adopt(database, rocksdb7, ...(options === undefined ? [rocksdb11] : []));
});

test('a database of 7.8 with hash-indexed blocks', async () => {
  const database = fixture(2);
  create(database.path, {
    family: 'compression=kNoCompression',
    table: 'data_block_index_type=kDataBlockBinaryAndHash',
  });
  fillWith7(database);
  expect(tablesIn(database.path).every(hasHashIndex)).toBe(true);
  await adopt(database, rocksdb7);
});

test.each([true, false])('ingested tables, with the sequence written into them: %s', async (isWritten) => {
  const database = fixture(3);
  const { path, model } = database;
  create(path);
  fillWith7(database);
  for (const prefix of ['key1', 'key', 'elsewhere']) {
    const rows = Array.from({ length: 300 }, (_, index) => [
      `${prefix}${100 + index}`,
      `ingested at ${prefix}`,
    ]);
    const external = scratchPath();
    ldb(
      path,
      ['--auto_compaction=false', 'write_extern_sst', external],
      rows.map((row) => `${row.join(' ==> ')}\n`).join(''),
    );
    ldb(path, [
      '--auto_compaction=false',
      'ingest_extern_sst',
      external,
      `--write_global_seqno=${isWritten}`,
    ]);
    for (const [key, value] of rows) model.set(hex(key), hex(value));
  }
  const properties = tablesIn(path).map(propertiesOf).join();
  expect(properties.match(/external_sst_file\.version/g)).toHaveLength(3);
  expect(/global_seqno: 0x0*[1-9A-F]/.test(properties)).toBe(isWritten);
  await adopt(database, rocksdb7, rocksdb11);
});

test('recycled logs, with the records of their former lives', async () => {
  const database = fixture(4);
  const { path, more } = database;
  // 7.8 recycles logs in no other recovery mode.
  create(path, {
    db: 'recycle_log_file_num=2 wal_recovery_mode=kSkipAnyCorruptedRecords',
    family: 'write_buffer_size=131072',
  });
  await writeAndKill(path, more(5000));
  const log = readFileSync(newestLogIn(path));
  const lastBlock = Math.floor((log.length - 11) / 32_768) * 32_768;
  expect(log[6]).toBe(5);
  expect(log.readUInt32LE(lastBlock + 7)).toBeLessThan(log.readUInt32LE(7));
  // Salvage cannot tell the former records from damage.
  await adopt({ ...database, losses: /^.*log is damaged from offset.*\n.*reappear.*$/ }, rocksdb7);
});

test('keys longer than we would accept', async () => {
  const path = scratchPath();
  const rows = ['61', '62'].map((byte) => [byte.repeat(100_000), byte]);
  create(path);
  for (const row of rows) rocksdb7.write(path, [row]);
  await withShard(path, FEW_TABLES, async (shard) => {
    expect(await scan(shard)).toEqual(rows);
    await shard.compact();
  });
  expect(rocksdb7.scan(path)).toEqual(rows);
});

function fillWith11({ path, more }, options) {
  const steps = [['write', more(3000)], ['flush'], ['compact'], ['write', more(500)], ['flush']];
  session(path, options, ...steps, ['write', more(200)], ['transaction', more(100)], ['kill']);
  expect(statSync(newestLogIn(path)).size).toBeGreaterThan(0);
  expect(new Set(tablesIn(path).map(versionOf))).toEqual(new Set([7]));
}

test.each([
  {},
  { compression: 'snappy', bloomFilterBitsPerKey: 0 },
  { compression: 'none' },
  { compression: 'lz4hc' },
])('a database of 11 with %j', async (options) => {
  const database = fixture(5);
  fillWith11(database, options);
  await adopt(database, rocksdb11);
});

test('a database of 11 that allows two-phase commit but has not used it', async () => {
  const database = fixture(6);
  fillWith11(database, { pessimistic: true });
  await adopt(database, rocksdb11);
});

test('a database of 11 with writes that skipped the log', async () => {
  const database = fixture(7);
  session(database.path, { disableWAL: true }, ['write', database.more(500)], ['flush']);
  rocksdb11.write(database.path, database.more(100));
  await adopt(database, rocksdb11);
});

test('tables of version 6', async () => {
  const database = fixture(8);
  fillWith11(database, {});
  for (const table of tablesIn(database.path)) convertToVersion6(table);
  assertReads(rocksdb11, database.path, database.model);
  await adopt(database, rocksdb11);
});

test.each([rocksdb7, rocksdb11])('other column families of $name stay intact', async (rocksdb) => {
  const database = fixture(9);
  const { path, more } = database;
  const random = new SeededRandom(10);
  const families = { logged: new Map(), flushed: new Map(), idle: new Map() };
  const fill = (name) => rocksdb.write(path, apply(families[name], randomChanges(random, 400)), name);
  if (rocksdb === rocksdb7) {
    create(path);
    for (const name of ['dropped', ...Object.keys(families)]) ldb(path, ['create_column_family', name]);
    rocksdb.write(path, [['61', '62']], 'dropped');
    ldb(path, ['drop_column_family', 'dropped']);
  } else rocksdb.write(path, [], 'idle');
  fill('flushed');
  fill('logged');
  rocksdb.write(path, more(1000));
  fill('logged');
  await adopt(database, rocksdb);
  rocksdb.compact(path, 'logged');
  for (const [name, model] of Object.entries(families))
    expect(rocksdb.scan(path, name)).toEqual(rowsOf(model));
});
