// What we cannot read faithfully, we leave alone.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ByteWriter } from '../../dist/src/bytes/byte-writer.js';
import { encodeEdit } from '../../dist/src/manifest/version-edit.js';
import { logOf } from '../fuzz/log-records.js';
import { SeededRandom } from '../support/seeded-random.js';
import { filesIn, fingerprintOf, newestLogIn, scratchPath, tablesIn } from './support/folders.js';
import { requirePeer } from './support/peers.js';
import { create, ldb, rocksdb7 } from './support/rocksdb7.js';
import { session } from './support/rocksdb11.js';
import { bytes, hex, randomChanges } from './support/rows.js';
import { withShard, write } from './support/shard.js';

const CHANGES = randomChanges(new SeededRandom(1), 2000);

const flush = (path) => rocksdb7.write(path, []);

function from7(options) {
  return (path) => {
    create(path, options);
    rocksdb7.write(path, CHANGES);
    rocksdb7.write(path, CHANGES);
    rocksdb7.compact(path);
    rocksdb7.write(path, CHANGES);
  };
}

const from11 = (options, changes) => (path) => session(path, options, ['write', changes], ['flush']);

/** `ldb` creates only bytewise databases. It takes over an empty one whose manifest says otherwise. */
function withComparator(path, comparator) {
  create(path, { family: `comparator=${comparator}` });
  const edit = { familyId: 0, comparator, logNumber: 0, nextFileNumber: 10, lastSequence: 0 };
  writeFileSync(filesIn(path, /^MANIFEST/).at(-1), logOf([encodeEdit(edit, new ByteWriter()).copy()]));
  ldb(path, ['compact']);
}

/** `ldb` has no command for these entries, so we log them ourselves and it confirms what they are. */
function withLogged(path, options, entries, description) {
  create(path, options);
  const log = newestLogIn(path);
  writeFileSync(log, logOf([bytes(`010000000000000001000000${entries}`)]));
  expect(ldb(path, ['dump_wal', `--walfile=${log}`])).toMatch(description);
}

const withMerge = (path) => withLogged(path, undefined, '0201610162', /MERGE/);
const withPrepared = (path) =>
  withLogged(path, { db: 'allow_2pc=true' }, '0901016101620a0178', /END_PREPARE/);

function withRangeDeletion(path) {
  create(path);
  rocksdb7.write(path, CHANGES);
  ldb(path, ['deleterange', 'key1', 'key2']);
}

async function fromLevelDb(path, opens) {
  const { ClassicLevel } = requirePeer('classic-level');
  for (let count = 0; count < opens; count++) {
    const db = new ClassicLevel(path);
    await db.put('key', 'value');
    await db.close();
  }
  expect(filesIn(path, /\.ldb$/)).toHaveLength(opens - 1);
}

/** Makes the database, and then moves what its log holds into a table. */
function flushed(make) {
  return async (path) => {
    await make(path);
    flush(path);
    expect(readFileSync(newestLogIn(path))).toHaveLength(0);
    expect(tablesIn(path)).not.toEqual([]);
  };
}

const CASES = [
  [
    'another comparator',
    /ReverseBytewise/,
    (path) => withComparator(path, 'rocksdb.ReverseBytewiseComparator'),
  ],
  ['timestamps', /user timestamps/, (path) => withComparator(path, 'leveldb.BytewiseComparator.u64ts')],
  [
    'blob files of 7.8',
    /blob files/,
    (path) => {
      from7()(path);
      ldb(path, ['--enable_blob_files', 'compact']);
    },
  ],
  ['blob files of 11', /blob files/, from11({}, [[hex('key'), hex('large'.repeat(1000))]])],
  ['LevelDB without tables', /LevelDB/, (path) => fromLevelDb(path, 1)],
  ['LevelDB with tables', /LevelDB/, (path) => fromLevelDb(path, 2)],
  ['merge operands in a log', /merge operands/, withMerge],
  ['merge operands in a table', /merge operands/, flushed(withMerge)],
  ['range deletions in a log', /range deletions/, withRangeDeletion],
  ['range deletions in a table', /range deletions/, flushed(withRangeDeletion)],
  [
    'range deletions added to a shard of ours',
    /range deletions/,
    async (path) => {
      await withShard(path, {}, (shard) => write(shard, CHANGES));
      ldb(path, ['deleterange', 'key1', 'key2']);
    },
  ],
  ['bzip2 of 11', /bzip2/, from11({ compression: 'bzip2' }, CHANGES)],
  ['a compressed log', /log is compressed/, from7({ db: 'wal_compression=kZSTD' })],
  [
    'logs in another folder',
    /wal_dir/,
    (path) => {
      mkdirSync(`${path}-logs`);
      from7({ db: `wal_dir=${path}-logs` })(path);
    },
  ],
  ['a prepared transaction', /two-phase/, withPrepared],
  [
    'a prepared transaction in a log that was flushed',
    /two-phase/,
    (path) => {
      withPrepared(path);
      rocksdb7.write(path, CHANGES);
      flush(path);
    },
  ],
  ['FIFO compaction', /FIFO/, from7({ family: 'compaction_style=kCompactionStyleFIFO' })],
  ['fewer levels', /3 levels/, from7({ family: 'num_levels=3' })],
  [
    'plain tables',
    /PlainTable/,
    from7({ tableFormat: 'PlainTable', table: 'user_key_len=0 hash_table_ratio=0' }),
  ],
  [
    'a folder without a lock file',
    /merge operands/,
    (path) => {
      withMerge(path);
      rmSync(join(path, 'LOCK'));
    },
  ],
];

test.each(CASES)('%s', async (_name, feature, make) => {
  const path = scratchPath();
  await make(path);
  const before = fingerprintOf(path);
  await withShard(path, {}, async (shard) => {
    const refusal = { code: 'UNSUPPORTED', message: expect.stringMatching(feature) };
    await expect(shard.get(bytes('61'))).rejects.toMatchObject(refusal);
    await expect(write(shard, [['61', '62']])).rejects.toMatchObject(refusal);
  });
  expect(fingerprintOf(path)).toEqual(before);
});
