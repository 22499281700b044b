// Each way of writing a table, in both directions.
import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { DELETE, MERGE, PUT } from '../../dist/src/entry.js';
import { blocksOf, payloadOf, repairBlock } from '../fuzz/table-blocks.js';
import { build, mayContain, open, slice, textOf, USE } from '../src/table/sample-table.js';
import { SeededRandom } from '../support/seeded-random.js';
import { assertReads } from './support/assert-reads.js';
import { copyOf, scratchPath, tablesIn } from './support/folders.js';
import { create, isSoundTable, ldb, propertiesOf, rocksdb7, writeOptions } from './support/rocksdb7.js';
import { rocksdb11, session } from './support/rocksdb11.js';
import { apply, hex, randomChanges, rowsOf } from './support/rows.js';
import { assertHolds, scan, withShard, write } from './support/shard.js';

const VERSIONS = [rocksdb7, rocksdb11];
const ONE_TABLE = { writeBufferSize: '8MiB', compaction: { targetFileSize: '8MiB' } };
const BLOOM = 'filter_policy=bloomfilter:10:false';
const PARTITIONED = 'index_type=kTwoLevelIndexSearch partition_filters=true metadata_block_size=256';

const changesOf = (model, seed, count = 4000) =>
  apply(model, randomChanges(new SeededRandom(seed), count, 9000));

/** Keys under the even prefixes from `p0000`, three to each. */
const PREFIXES = Array.from({ length: 3000 }, (_, index) => `p${String(index).padStart(4, '0')}`);
const [PRESENT, ABSENT] = [0, 1].map((parity) => PREFIXES.filter((_, index) => index % 2 === parity));
const PREFIXED = PRESENT.flatMap((prefix) => ['', ':a', ':b'].map((end) => [hex(prefix + end), hex('v')]));

async function ours(options, changes) {
  const path = scratchPath();
  await withShard(path, { ...ONE_TABLE, ...options }, async (shard) => {
    await write(shard, changes);
    await shard.compact();
  });
  expect(tablesIn(path)).toHaveLength(1);
  return path;
}

function theirs(options, changes) {
  const path = scratchPath();
  create(path, options);
  // Twice, or the compaction would only move the table.
  rocksdb7.write(path, changes);
  rocksdb7.write(path, changes);
  rocksdb7.compact(path);
  expect(tablesIn(path)).toHaveLength(1);
  return path;
}

/** With bounds that take in every key. */
function onlyTableIn(path) {
  const bytes = readFileSync(tablesIn(path)[0]);
  const meta = { number: 1, size: bytes.length, smallest: Buffer.alloc(8), largest: Buffer.alloc(20, 255) };
  return open({ meta, bytes, timeBytes: 0 });
}

function alter(path, change) {
  const [tablePath] = tablesIn(path);
  const table = readFileSync(tablePath);
  change(table, blocksOf(table));
  writeFileSync(tablePath, table);
}

describe('RocksDB reads what we write', () => {
  test.each([
    [{ compression: 'snappy' }, 1, /algo: Snappy/],
    [{ compression: 'zlib' }, 2, /algo: Zlib/],
    [{ compression: 'zstd' }, 7, /algo: ZSTD/],
    [{ compression: 'lz4', dictionarySize: '8KiB' }, 4, /algo: LZ4/],
    [{ compression: 'zlib', dictionarySize: '64KiB', blockSize: '64KiB' }, 2, /algo: Zlib/],
    [{ compression: 'zstd', dictionarySize: '8KiB' }, 7, /algo: ZSTD/],
    [{ partitioned: true, blockSize: 512, bloomBitsPerKey: 30 }, 4, /index partitions: [2-9]/],
    [{ prefixLength: 5 }, 4, /extractor name: rocksdb.FixedPrefix.5/],
    [{ prefixLength: 5, partitioned: true, bloomBitsPerKey: 30 }, 4, /index partitions: 1.*FixedPrefix.5/s],
  ])('with %j', async (options, type, traits) => {
    const model = new Map();
    const path = await ours(options, changesOf(model, 1, 2500));
    const [tablePath] = tablesIn(path);
    const table = readFileSync(tablePath);
    const { data, dictionary } = blocksOf(table);
    expect(table[data[0].offset + data[0].size]).toBe(type);
    expect(dictionary !== undefined).toBe('dictionarySize' in options);
    expect(propertiesOf(tablePath)).toMatch(traits);
    expect(isSoundTable(tablePath)).toBe(true);

    const live = new Map(rowsOf(model));
    for (const rocksdb of VERSIONS) {
      const copy = copyOf(path);
      assertReads(rocksdb, copy, live);
      // A compaction checks the counts in the properties.
      const after = new Map(live);
      rocksdb.write(copy, changesOf(after, 2, 50));
      rocksdb.compact(copy);
      await withShard(copy, {}, (shard) => assertHolds(shard, after));
    }
  });

  test.each(VERSIONS)('$name misses the keys of a filter partition once it is zeroed', async (rocksdb) => {
    const path = await ours({ partitioned: true, bloomBitsPerKey: 30 }, PREFIXED);
    alter(path, (table, { filterPartitions }) => {
      payloadOf(table, filterPartitions[0]).subarray(0, -5).fill(0);
      repairBlock(table, filterPartitions[0]);
    });
    expect(rocksdb.get(path, [PREFIXED[0][0], PREFIXED.at(-1)[0]])).toEqual([null, hex('v')]);
  });

  // A point read goes by the prefix only in a table that claims to have no whole keys in its filter.
  test.each([false, true])('7.8 finds our prefixes in the filter (partitioned: %s)', async (partitioned) => {
    const path = await ours({ prefixLength: 5, partitioned, bloomBitsPerKey: 30 }, PREFIXED);
    const claim = (length) => {
      alter(path, (table, { properties }) => {
        const after = (text) => table.indexOf(text, properties.offset) + text.length;
        table.write('0', after('whole.key.filtering'));
        table.write(String(length), after('FixedPrefix.'));
        repairBlock(table, properties);
      });
      writeOptions(path, { family: `prefix_extractor=rocksdb.FixedPrefix.${length}`, table: BLOOM });
    };
    claim(5);
    assertReads(rocksdb7, path, new Map(PREFIXED));
    claim(4);
    expect(rocksdb7.get(path, [PREFIXED[1][0]])).toEqual([null]);
  });

  test.each([false, true])('sst_dump counts each kind of entry (timestamps: %s)', (timestamps) => {
    const entries = Array.from({ length: 300 }, (_, index) => {
      const type = [PUT, MERGE, DELETE][index % 3];
      return [`${100 + index}key`, index + 1, type, type === DELETE ? '' : 'value', 7n];
    });
    const path = `${scratchPath()}.sst`;
    writeFileSync(
      path,
      build({ timestamps, partitioned: true }, entries, [['a', 'b', 400, 9n]], 86_400_000).bytes,
    );
    expect(isSoundTable(path)).toBe(true);
    const properties = propertiesOf(path);
    expect(properties).toMatch(
      /# entries: 301\s+# deletions: 101\s+# merge operands: 100\s+# range deletions: 1\n/,
    );
    expect(properties).toMatch(/file creation time: 86400\n/);
    expect(/timestamp_max: 0x0900.*timestamp_min: 0x0700/s.test(properties)).toBe(timestamps);
  });
});

describe('we read what RocksDB writes', () => {
  const dictionary = 'compression_opts={max_dict_bytes=8192}';
  const trained = 'compression_opts={max_dict_bytes=8192;zstd_max_train_bytes=400000}';

  test.each([
    ['compression=kZlibCompression', /algo: Zlib/, undefined],
    ['compression=kZSTD', /algo: ZSTD/, undefined],
    ['bottommost_compression=kZSTD', /algo: ZSTD/, undefined],
    [`compression=kSnappyCompression ${dictionary}`, /algo: Snappy/, 'raw'],
    [`compression=kLZ4Compression ${dictionary}`, /algo: LZ4/, 'raw'],
    ['compression=kLZ4HCCompression compression_opts={max_dict_bytes=100000}', /algo: LZ4HC/, 'raw'],
    [`compression=kZlibCompression ${dictionary}`, /algo: Zlib/, 'raw'],
    ['compression=kZlibCompression compression_opts={max_dict_bytes=100000}', /algo: Zlib/, 'raw'],
    [`compression=kZSTD ${dictionary}`, /algo: ZSTD/, 'raw'],
    [`compression=kZSTD ${trained}`, /algo: ZSTD/, 'trained'],
    [`compression=kLZ4Compression ${trained}`, /algo: LZ4/, 'trained'],
    [`compression=kZlibCompression ${trained}`, /algo: Zlib/, 'trained'],
  ])('7.8 with %s', async (family, traits, kind) => {
    const model = new Map();
    const path = theirs({ family, table: `${BLOOM} ${PARTITIONED}` }, changesOf(model, 3, 2000));
    expect(propertiesOf(tablesIn(path)[0])).toMatch(traits);
    const handle = onlyTableIn(path).header().dictionary;
    const isTrained = handle && readFileSync(tablesIn(path)[0]).readUInt32LE(handle.offset) === 0xec30a437;
    expect(handle && (isTrained ? 'trained' : 'raw')).toBe(kind);
    await withShard(path, ONE_TABLE, async (shard) => {
      await assertHolds(shard, model);
      await write(shard, changesOf(model, 4, 50));
      await shard.compact();
      expect(await scan(shard)).toEqual(rowsOf(model));
    });
  });

  test.each([
    ['snappy', '01'],
    ['zlib', '02'],
    ['zstd', '07'],
  ])('11 with %s', async (compression, type) => {
    const [path, model] = [scratchPath(), new Map()];
    session(path, { compression }, ['write', changesOf(model, 5)], ['flush']);
    expect(readFileSync(tablesIn(path)[0], 'latin1')).toContain(`BuiltinV2;${type};`);
    await withShard(path, {}, (shard) => assertHolds(shard, model));
  });

  test.each([
    ['FixedPrefix', ''],
    ['CappedPrefix', ''],
    ['FixedPrefix', 'whole_key_filtering=false'],
    ['FixedPrefix', PARTITIONED],
    ['CappedPrefix', `${PARTITIONED} whole_key_filtering=false block_size=64`],
  ])('the filter of %s answers for keys and prefixes (%s)', (extractor, settings) => {
    const options = { family: `prefix_extractor=rocksdb.${extractor}.5`, table: `${BLOOM} ${settings}` };
    const table = onlyTableIn(theirs(options, [[hex('p'), hex('v')], ...PREFIXED]));
    const mayStartWith = (prefix) => table.mayContainPrefix(slice(prefix), USE);
    expect(table.header().isFilterPartitioned).toBe(settings.includes(PARTITIONED));
    const keys = ['p', ...PREFIXED.map(([key]) => Buffer.from(key, 'hex').toString())];
    expect(
      keys.filter((key) => !mayContain(table, key) || !mayStartWith(key) || !mayStartWith(key.slice(0, 4))),
    ).toEqual([]);
    expect(ABSENT.filter(mayStartWith).length).toBeLessThan(ABSENT.length / 10);
    expect(ABSENT.filter((prefix) => mayContain(table, `${prefix}:a`)).length).toBeLessThan(
      ABSENT.length / 10,
    );
  });

  test.each(['', PARTITIONED])('a table of range deletions alone (%s)', (table) => {
    const path = scratchPath();
    create(path, { table: `${BLOOM} ${table}` });
    ldb(path, ['deleterange', 'key1', 'key2']);
    rocksdb7.write(path, []);
    const { all } = onlyTableIn(path).tombstones();
    expect(all.map(({ start, end, sequence }) => [textOf(start), textOf(end), sequence])).toEqual([
      ['key1', 'key2', 1],
    ]);
  });
});
