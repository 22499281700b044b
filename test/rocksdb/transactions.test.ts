import { truncateSync } from 'node:fs';
import { expect, test } from 'vitest';
import { salvageShard } from '../../dist/shards/repair.js';
import { assertSound } from './support/assert-sound.js';
import { copyOf, filesIn, newestLogIn, scratchPath } from './support/folders.js';
import { dbBench, ldb, optionsIn, rocksdb7, writeOptions } from './support/rocksdb7.js';
import { rocksdb11, session } from './support/rocksdb11.js';
import { bytes, hex } from './support/rows.js';
import { configOf, leave, STATES, siblingOf, textIn, textOf, withTextShard } from './support/states.js';

/** That opens a transaction database, which allows two-phase commit. */
const PESSIMISTIC = { pessimistic: true };

async function expectLocked(shard, key) {
  await expect(shard.transaction((other) => other.put(key, 'x'), { lockTimeout: 1 })).rejects.toMatchObject({
    code: 'TIMEOUT',
  });
}

async function prepareThree(shard) {
  for (const name of ['committed', 'rolled back', 'open']) {
    const transaction = await shard.beginTransaction({ name });
    await transaction.getForUpdate(`read by ${name}`);
    await transaction.put(name, 'yes');
    await transaction.prepare();
    if (name === 'committed') await transaction.commit();
    if (name === 'rolled back') await transaction.rollback();
  }
  await shard.put('plain', 'yes');
}

test.each(STATES)('both versions keep the prepared transaction of a %s shard undecided', async (state) => {
  const path = scratchPath();
  await leave(state, path, {}, prepareThree);
  expect(optionsIn(path)).toContain('allow_2pc=true');
  const decided = { committed: 'yes', plain: 'yes' };
  expect(textIn(rocksdb7, path)).toEqual(decided);

  const change = [[hex('theirs'), hex('yes')]];
  const turns = [
    (copy) => {
      rocksdb7.write(copy, change);
      rocksdb7.compact(copy);
    },
    (copy) => session(copy, PESSIMISTIC, ['write', change], ['flush'], ['compact']),
  ];
  for (const turn of turns) {
    const copy = copyOf(path);
    turn(copy);
    await withTextShard(copy, {}, async (shard) => {
      expect(await textOf(shard)).toEqual({ ...decided, theirs: 'yes' });
      const prepared = await shard.preparedTransactions();
      expect(prepared.map(({ name }) => name)).toEqual(['open']);
      for (const key of ['open', 'read by open']) await expectLocked(shard, key);
      await prepared[0].commit();
    });
    // With nothing left undecided, a close leaves logs that need no two-phase commit.
    expect(textIn(rocksdb11, copy)).toEqual({ ...decided, theirs: 'yes', open: 'yes' });
  }
});

test.each([0, 2])(
  'a transaction that 7.8 prepared comes back with its locks, after %i flushes',
  async (flushes) => {
    const path = scratchPath();
    dbBench(path, '--benchmarks=randomtransaction', '--transaction_db', '--num=20');
    const committed = rocksdb7.scan(path);
    await assertSound(path);
    // Cuts off the last commit, as a kill would have.
    const log = newestLogIn(path);
    const records = ldb(path, ['dump_wal', `--walfile=${log}`])
      .trim()
      .split('\n');
    const [, offset, name] = /^\d+,0,\d+,(\d+),COMMIT\(0x(\w+)\)/.exec(records.at(-1));
    const key = bytes(/PUT\(0\) : 0x(\w+)/.exec(records.at(-2))[1]).toString();
    truncateSync(log, Number(offset));
    for (let count = 0; count < flushes; count++) ldb(path, ['delete', 'other']);
    expect(filesIn(path, /\.log$/)[0]).toBe(log);
    const before = textIn(rocksdb7, path);
    expect(rocksdb7.scan(path)).not.toEqual(committed);

    for (const commits of [false, true]) {
      await withTextShard(path, {}, async (shard) => {
        expect(await textOf(shard)).toEqual(before);
        const prepared = await shard.preparedTransactions();
        expect(prepared.map(({ name }) => name)).toEqual([bytes(name).toString()]);
        await expectLocked(shard, key);
        await (commits ? prepared[0].commit() : shard.flush());
      });
    }
    expect(rocksdb7.scan(path)).toEqual(committed);
  },
);

test.each(['closed', 'killed'])('plain RocksDB opens the shards of a host.batch() once %s', async (state) => {
  const path = scratchPath();
  await leave(state, path, {}, async (_shard, host) => {
    for (const key of ['a', 'b'])
      await host.batch(['main', 'sibling'].map((shard) => ({ shard, type: 'put', key, value: shard })));
  });
  for (const [value, folder] of Object.entries({ main: path, sibling: siblingOf(path) })) {
    await assertSound(folder);
    expect(optionsIn(folder)).not.toContain('allow_2pc');
    writeOptions(folder, { db: 'wal_recovery_mode=kAbsoluteConsistency' });
    for (const rocksdb of [rocksdb7, rocksdb11])
      expect(textIn(rocksdb, folder)).toEqual({ a: value, b: value });
  }
  ldb(path, ['put', 'a', 'theirs']);
  expect(await withTextShard(path, {}, (shard) => textOf(shard))).toEqual({ a: 'theirs', b: 'main' });
});

test('RocksDB ignores a pledge, which salvage applies if the host committed its batch', async () => {
  const path = scratchPath();
  await leave('killed', path, {}, (_shard, host) =>
    host.batch(['main', 'sibling'].map((shard) => ({ shard, type: 'put', key: 'key', value: shard }))),
  );
  // As if the kill had come between the decision and this shard's write.
  const log = newestLogIn(path);
  truncateSync(log, Number(/^\d+,1,\d+,(\d+),.*PUT/m.exec(ldb(path, ['dump_wal', `--walfile=${log}`]))[1]));
  for (const rocksdb of [rocksdb7, rocksdb11]) expect(textIn(rocksdb, path)).toEqual({});
  expect(await salvageShard(configOf(path, {}), 'main')).toMatchObject({ entries: 1, losses: [] });
  expect(textIn(rocksdb7, path)).toEqual({ key: 'main' });
});
