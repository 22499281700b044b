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
import { create, ldb, rocksdb7, writeOptions } from './support/rocksdb7.js';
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
function withLogged(path, options, entries, description, flags = []) {
  create(path, options);
  const log = newestLogIn(path);
  writeFileSync(log, logOf([bytes(`010000000000000001000000${entries}`)]));
  expect(ldb(path, ['dump_wal', `--walfile=${log}`, ...flags])).toMatch(description);
}

// Left to itself, `ldb` would name an operator of its own in the options file.
const withMerge = (path) => withLogged(path, {}, '0201610162', /MERGE/);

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
  ['operands for no known operator in a log', /merge operands/, withMerge],
  [
    "operands for a program's own operator in a table",
    /merge operands for the merge operator TheirOwn/,
    async (path) => {
      await flushed(withMerge)(path);
      writeOptions(path, { family: 'merge_operator=TheirOwn' });
    },
  ],
  [
    'a transaction that writes before it commits',
    /write before they commit/,
    (path) => withLogged(path, undefined, '1201016101620a0178', /BEGIN_PREPARE/, ['--write_committed=false']),
  ],
  [
    'a transaction that gets its timestamp at the commit',
    /timestamp at the commit/,
    (path) => withLogged(path, undefined, `01016101621508${'00'.repeat(8)}0178`, /COMMIT_WITH_TIMESTAMP/),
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
