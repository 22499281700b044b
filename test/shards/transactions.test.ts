import { expect, test } from 'vitest';
import { TransactionLoad, TransactionRoom } from '../../dist/shards/worker/transactions/room.js';
import { Transaction } from '../../dist/shards/worker/transactions/transaction.js';
import {
  fill,
  KIB,
  MIB,
  newFolder,
  outcomeOf,
  startProgram,
  TINY,
  testHost,
  untilStats,
} from '../support/hosts.js';
import { SeededRandom } from '../support/seeded-random.js';
import { STOPPED_CLOCK } from '../support/stopped-clock.js';
import { ThreadFaults } from '../support/thread-faults.js';

const MODES = ['pessimistic', 'optimistic'];
const PATIENT = { lockTimeout: Number.POSITIVE_INFINITY };
const openShard = async (options = {}, faults = undefined) => {
  const host = await testHost({ shards: { a: options } }, faults);
  return { host, shard: host.shard('a') };
};

test.each(MODES)(
  'a %s transaction reads its own writes, in iterators too, and nobody else does until it commits',
  async (mode) => {
    const { shard } = await openShard({ mergeOperator: 'stringappend', families: { other: {} } });
    await shard.batch([...'abcde'].map((key) => ({ type: 'put', key, value: key })));
    const result = await shard.transaction(
      async (txn) => {
        void txn.del('a');
        void txn.merge('b', 'x');
        const early = txn.iterator();
        await txn.deleteRange('c', 'e');
        await txn.batch([
          { type: 'put', key: 'd', value: 'own' },
          { type: 'put', key: 'k', value: 'v', family: 'other' },
        ]);
        expect(await early.all()).toEqual([
          ['b', 'b,x'],
          ['c', 'c'],
          ['d', 'd'],
          ['e', 'e'],
        ]);
        expect(await txn.values({ reverse: true }).all()).toEqual(['e', 'own', 'b,x']);
        expect([await txn.getMany(['a', 'b', 'c']), await txn.family('other').get('k')]).toEqual([
          [undefined, 'b,x', undefined],
          'v',
        ]);
        expect([await shard.values().all(), await shard.family('other').has('k')]).toEqual([
          [...'abcde'],
          false,
        ]);
        return 'result';
      },
      { mode },
    );
    expect([result, await shard.values().all(), await shard.family('other').get('k')]).toEqual([
      'result',
      ['b,x', 'own', 'e'],
      'v',
    ]);
  },
);

test('a throw rolls back and frees the locks, and an ended transaction takes no calls', async () => {
  const { host, shard } = await openShard();
  const failure = new Error('mine');
  let kept = shard;
  await expect(
    shard.transaction(async (txn) => {
      kept = txn;
      await txn.put('k', 'lost');
      throw failure;
    }),
  ).rejects.toBe(failure);
  await shard.transaction((txn) => txn.getForUpdate('k'), { lockTimeout: 0 });
  expect([await shard.get('k'), await outcomeOf(kept.put('k', 'v')), await outcomeOf(kept.commit())]).toEqual(
    [undefined, 'CLOSED', 'CLOSED'],
  );
  await kept.rollback();
  expect((await host.stats()).shards.a).toMatchObject({ transactions: 0, transactionBytes: 0 });
});

test.each(MODES)('concurrent %s transfers keep their total', async (mode) => {
  const host = await testHost({ shards: { a: TINY } });
  const shard = host.shard('a', { valueEncoding: 'json' });
  await shard.batch([...'abcde'].map((key) => ({ type: 'put', key, value: 100 })));
  const total = async () => (await shard.values().all()).reduce((sum, value) => sum + value, 0);
  let conflicts = 0;
  await Promise.all(
    Array.from({ length: 12 }, async (_, lane) => {
      const random = new SeededRandom(lane + 1);
      for (let done = 0; done < 25; ) {
        const [from, to] = [random.pick('abcde'), random.pick('abcde')];
        const outcome = await outcomeOf(
          shard.transaction(
            async (txn) => {
              // Half of the lanes read without a lock, and must still lose no update.
              const read = (key) => (lane % 2 ? txn.get(key) : txn.getForUpdate(key));
              await txn.put(from, (await read(from)) - 7);
              await txn.put(to, (await read(to)) + 7);
            },
            { mode, ...PATIENT },
          ),
        );
        expect(['fulfilled', 'CONFLICT']).toContain(outcome);
        if (outcome === 'fulfilled') done++;
        else conflicts++;
        if (lane === 0) expect(await total()).toBe(500);
      }
    }),
  );
  expect([await total(), conflicts > 0]).toEqual([500, true]);
});

test('a lock makes others wait in turn, time out, or hear of a deadlock', async () => {
  const { shard } = await openShard();
  const [first, second, third, hasty] = await Promise.all(
    [PATIENT, PATIENT, PATIENT, { lockTimeout: 5 }].map((options) => shard.beginTransaction(options)),
  );
  await first.put('x', 'first');
  await second.deleteRange('y', 'z');
  expect(await outcomeOf(hasty.getForUpdate('yy'))).toBe('TIMEOUT');
  const [secondSees, thirdSees] = [second.getForUpdate('x'), third.getForUpdate('x')];
  const secondCommits = Promise.all([second.put('x', 'second'), second.commit()]);
  await expect(first.put('y', 'v')).rejects.toMatchObject({
    code: 'CONFLICT',
    message: expect.stringMatching(/deadlock/),
  });
  await first.commit();
  await secondCommits;
  expect([await secondSees, await thirdSees]).toEqual(['first', 'second']);
  await hasty.put('yy', 'free now');
  await hasty.commit();
});

test('a write that fails after the commit was called fails the commit', async () => {
  const { shard } = await openShard();
  const [holder, txn] = await Promise.all([
    shard.beginTransaction(),
    shard.beginTransaction({ lockTimeout: 5 }),
  ]);
  await holder.getForUpdate('locked');
  const calls = [txn.put('free', 'v'), txn.put('locked', 'v'), txn.commit()];
  expect(await Promise.all(calls.map(outcomeOf))).toEqual(['fulfilled', 'TIMEOUT', 'TIMEOUT']);
  const refused = await shard.beginTransaction();
  const more = [refused.put('free', 'v'), refused.put('bad', {}), refused.commit()];
  expect(await Promise.all(more.map(outcomeOf))).toEqual([
    'fulfilled',
    'INVALID_ARGUMENT',
    'INVALID_ARGUMENT',
  ]);
  expect(await shard.get('free')).toBe(undefined);
});

test('a plain write waits for a lock with the calls behind it, while the holder goes on', async () => {
  const { host, shard } = await openShard({}, STOPPED_CLOCK);
  const [txn, bystander] = await Promise.all([shard.beginTransaction(), shard.beginTransaction()]);
  await txn.put('k', 'transaction');
  const [put, get] = [shard.put('k', 'plain'), shard.get('k')];
  await untilStats(host, ({ shards }) => shards.a.stall?.reason === 'lock');
  expect(await shard.get('other key')).toBe(undefined);
  const unrelated = [shard.put('x', 'first'), bystander.put('x', 'second'), bystander.commit()];
  expect(await txn.iterator().all()).toEqual([['k', 'transaction']]);
  await txn.commit();
  expect([await outcomeOf(put), await get]).toEqual(['fulfilled', 'plain']);
  await Promise.all(unrelated);
  expect(await shard.get('x')).toBe('second');
});

test('an optimistic commit fails if what it touched was written, deleted by range, or is locked', async () => {
  const { shard } = await openShard();
  const locker = await shard.beginTransaction();
  const rivals = [
    () => shard.put('k', 'rival'),
    () => shard.deleteRange('a', 'z'),
    () => shard.put('unrelated', 'v'),
    () => locker.getForUpdate('k'),
  ];
  const outcomes = [];
  for (const rival of rivals) {
    const txn = await shard.beginTransaction({ mode: 'optimistic' });
    await Promise.all([txn.getForUpdate('k'), txn.get('unrelated'), txn.put('~result', outcomes.length)]);
    await rival();
    await shard.flush();
    outcomes.push(await outcomeOf(txn.commit()));
  }
  expect([outcomes, await shard.get('~result')]).toEqual([
    ['CONFLICT', 'CONFLICT', 'fulfilled', 'CONFLICT'],
    '2',
  ]);
});

test('prepared transactions survive flushes and a kill, with their locks, and hold no old log', async () => {
  const config = { dir: newFolder(), shards: { a: { writeBufferSize: '64KiB', families: { other: {} } } } };
  const program = startProgram(`
    const shard = (await openHost(${JSON.stringify(config)})).shard('a');
    for (const [name, mode] of [['kept', 'pessimistic'], ['dropped', 'optimistic'], ['unprepared', 'pessimistic']]) {
      const txn = await shard.beginTransaction({ name, mode });
      await txn.getForUpdate('read by ' + name);
      await txn.family('other').put(name, 'v');
      if (name !== 'unprepared') await txn.prepare();
      await shard.put('filler', name);
      await shard.flush();
    }
    console.log('prepared');
    setInterval(() => {}, 1000);`);
  await program.printed('prepared');
  await program.kill();

  let host = await testHost(config);
  let shard = host.shard('a');
  const tryLock = (key, family) =>
    outcomeOf(shard.transaction((txn) => txn.family(family).put(key, 'rival'), { lockTimeout: 0 }));
  expect([
    await tryLock('kept', 'other'),
    await tryLock('read by dropped', 'default'),
    await tryLock('unprepared', 'other'),
  ]).toEqual(['TIMEOUT', 'TIMEOUT', 'fulfilled']);
  const refused = [
    shard.family('other').del('kept'),
    shard.family('other').del('dropped'),
    shard.beginTransaction({ name: 'kept' }),
  ];
  expect(await Promise.all(refused.map(outcomeOf))).toEqual(['TIMEOUT', 'TIMEOUT', 'INVALID_ARGUMENT']);
  await fill(shard, MIB);
  await shard.flush();
  expect((await host.stats()).shards.a.walBytes).toBeLessThan(KIB);
  await host.close();

  host = await testHost(config);
  shard = host.shard('a');
  const [kept, dropped] = await shard.preparedTransactions();
  expect([kept.name, dropped.name, await shard.family('other').has('kept')]).toEqual([
    'kept',
    'dropped',
    false,
  ]);
  await Promise.all([kept.commit(), dropped.rollback()]);
  await host.close();
  shard = (await testHost(config)).shard('a');
  expect([await shard.preparedTransactions(), await shard.family('other').keys().all()]).toEqual([
    [],
    ['kept', 'unprepared'],
  ]);
});

test('a prepared transaction whose commit meets a fault stays prepared, and commits once', async () => {
  const faults = new ThreadFaults({ failing: { call: 'sync', path: /\.log$/, action: 'EIO' } });
  const { shard } = await openShard({ mergeOperator: 'stringappend' }, faults);
  await shard.createFamily('f');
  const txn = await shard.beginTransaction({ name: 'n' });
  await txn.family('f').merge('k', 'once');
  await txn.prepare();
  expect([await outcomeOf(txn.put('more', 'v')), await outcomeOf(shard.dropFamily('f'))]).toEqual([
    'INVALID_ARGUMENT',
    'CONFLICT',
  ]);
  faults.on('failing', 1);
  expect([await outcomeOf(txn.commit()), await shard.family('f').get('k')]).toEqual(['IO_ERROR', undefined]);
  await txn.commit();
  expect(await shard.family('f').get('k')).toBe('once');
});

test('wrong options are refused, and prepare needs a name and a log', async () => {
  const { shard } = await openShard({ wal: 'none' });
  const calls = [{ mode: 'eager' }, { name: '' }, { lockTimeout: -1 }].map((options) =>
    shard.beginTransaction(options),
  );
  calls.push(
    shard.transaction(),
    shard.transaction((txn) => txn.prepare()),
    shard.transaction((txn) => txn.prepare(), { name: 'n' }),
  );
  expect(new Set(await Promise.all(calls.map(outcomeOf)))).toEqual(new Set(['INVALID_ARGUMENT']));
});

test("a shard's open transactions hold bounded memory", async () => {
  const { host, shard } = await openShard();
  const [large, other] = await Promise.all([shard.beginTransaction(), shard.beginTransaction()]);
  await large.put('k', Buffer.alloc(65 * MIB));
  expect((await host.stats()).resources.writeBufferManager.overflow).toBeGreaterThan(65 * MIB);
  await other.put('small', 'v');
  expect(await outcomeOf(other.put('j', Buffer.alloc(MIB)))).toBe('OVERLOADED');
  await large.rollback();
  await other.put('j', Buffer.alloc(MIB));
  const ranges = await Promise.all(
    Array.from({ length: 1025 }, () => outcomeOf(other.deleteRange('a', 'b'))),
  );
  expect(ranges.slice(-2)).toEqual(['fulfilled', 'OVERLOADED']);
});

test("the transactions of many shards cannot use up their worker's heap", () => {
  const worker = new TransactionLoad();
  const grown = Array.from({ length: 8 }, () => {
    const [room, transaction] = [new TransactionRoom(worker), new Transaction(1, undefined, {})];
    try {
      room.check(transaction, 0, 120 * MIB);
    } catch (error) {
      return error.code;
    }
    transaction.heapBytes += 120 * MIB;
    room.charge(transaction);
    return 'fulfilled';
  });
  expect([grown.slice(2, 4), worker.heapBytes < 512 * MIB]).toEqual([['fulfilled', 'OVERLOADED'], true]);
});

test("closing a snapshot does not pass a transaction's earlier read of it", async () => {
  const { shard } = await openShard();
  await shard.put('x', 'old');
  const [holder, txn, snapshot] = await Promise.all([
    shard.beginTransaction(),
    shard.beginTransaction(PATIENT),
    shard.snapshot(),
  ]);
  await holder.put('k', 'v');
  const calls = [
    txn.put('k', 'v'),
    txn.get('x', { snapshot }),
    txn.values({ snapshot, gte: 'x' }).all(),
    snapshot.close(),
  ];
  await holder.rollback();
  expect(await Promise.all(calls)).toEqual([undefined, 'old', ['old'], undefined]);
});

test('a close, a drop or a lost worker ends the waits for locks', async () => {
  const faults = new ThreadFaults({
    dying: { call: 'write', path: /\.log$/, role: 'worker', action: 'exit' },
  });
  const host = await testHost({ workers: 1 }, faults);
  const ends = [
    [() => host.dropShard('s0'), 'CLOSED'],
    [
      () => [
        faults.on('dying', 1),
        host
          .shard('s1')
          .put('other', 'v')
          .catch(() => {}),
      ],
      'WORKER_LOST',
    ],
    [() => host.close(), 'CLOSED'],
  ];
  for (const [index, [end, code]] of ends.entries()) {
    await host.createShard(`s${index}`);
    const shard = host.shard(`s${index}`);
    const [holder, waiter] = await Promise.all([shard.beginTransaction(), shard.beginTransaction(PATIENT)]);
    await holder.put('k', 'v');
    const waiting = outcomeOf(waiter.put('k', 'v'));
    await shard.get('k');
    await end();
    expect(await waiting).toBe(code);
    expect(await outcomeOf(holder.commit())).not.toBe('fulfilled');
  }
});

test('a key that a prepared transaction only locked does not count as written by its commit', async () => {
  const { shard } = await openShard();
  const [locker, txn] = await Promise.all([
    shard.beginTransaction({ name: 'n' }),
    shard.beginTransaction({ mode: 'optimistic' }),
  ]);
  await Promise.all([
    locker.getForUpdate('k'),
    locker.prepare(),
    txn.put('k', 'v'),
    locker.commit(),
    txn.commit(),
  ]);
  expect(await shard.get('k')).toBe('v');
});
