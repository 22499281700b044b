import { deepStrictEqual } from 'node:assert';
import { expect, test } from 'vitest';
import { DirectReads, GETS_BEFORE_ATTACHING } from '../../dist/shards/caller/direct-reads.js';
import { PUT } from '../../dist/src/entry.js';
import { Memtable } from '../../dist/src/memtable/memtable.js';
import { stage } from '../src/memtable/entries.js';
import { TestChunks } from '../src/memtable/test-chunks.js';
import {
  budget,
  declared,
  KIB,
  keyOf,
  MIB,
  namesOf,
  newFolder,
  outcomeOf,
  startProgram,
  testHost,
  until,
} from '../support/hosts.ts';
import { SeededRandom } from '../support/seeded-random.js';
import { ThreadFaults } from '../support/thread-faults.js';

const WAITS = Symbol('waits');
/** What a call gives before any other thread can have been heard. */
const atOnce = (promise) => Promise.race([promise, Promise.resolve(WAITS)]);

/** Resolves once the shard answers a get of `key` on this thread. */
async function untilDirect(shard, key) {
  await shard.getMany(Array(GETS_BEFORE_ATTACHING).fill(key));
  await until(async () => {
    const get = shard.get(key);
    const isDirect = (await atOnce(get)) !== WAITS;
    await get;
    return isDirect;
  });
}

async function directShard(options = {}, faults = undefined) {
  const host = await testHost({ shards: declared(['a', 'b'], options) }, faults);
  const shard = host.shard('a');
  await shard.put('k', 'old');
  await untilDirect(shard, 'k');
  return { host, shard };
}

test('recent puts, deletes and missing keys are answered at once, in every encoding', async () => {
  const { host, shard } = await directShard();
  const long = 'x'.repeat(3000);
  await shard.batch([
    { type: 'put', key: 'json', value: '{"a":1}' },
    { type: 'put', key: '', value: '' },
    { type: 'put', key: 'long', value: long },
    { type: 'del', key: 'k' },
  ]);
  const as = (valueEncoding) => host.shard('a', { valueEncoding });
  const reads = [
    as('json').get('json'),
    as('buffer').get('long'),
    as('view').get(''),
    shard.get('k'),
    shard.get('no'),
  ];
  expect(await Promise.all(reads.map(atOnce))).toEqual([
    { a: 1 },
    Buffer.from(long),
    new Uint8Array(),
    undefined,
    undefined,
  ]);
  expect([await shard.has('json'), await shard.has('k')]).toEqual([true, false]);
  expect(await outcomeOf(as('json').get('long'))).toBe('INVALID_ARGUMENT');
});

test('a key that only a table has is not taken for missing', async () => {
  const { shard } = await directShard();
  await shard.flush();
  await shard.put('later', 'v');
  expect([await atOnce(shard.get('later')), await shard.get('k')]).toEqual(['v', 'old']);
});

test.each([
  ['put', (shard) => shard.put('k', 'new'), 'new'],
  ['del', (shard) => shard.del('k'), undefined],
  ['batch', (shard) => shard.batch([{ type: 'put', key: 'k', value: 'new' }]), 'new'],
  ['merge', (shard) => shard.merge('k', 'new'), 'old,new'],
  ['deleteRange', (shard) => shard.deleteRange('a', 'z'), undefined],
  [
    'host.batch',
    (_, host) => host.batch(['a', 'b'].map((shard) => ({ shard, type: 'put', key: 'k', value: 'new' }))),
    'new',
  ],
])('a get sees an earlier %s, whether or not that was awaited', async (_, write, value) => {
  const { host, shard } = await directShard({ mergeOperator: 'stringappend' });
  let isDone = false;
  const done = write(shard, host).then(() => {
    isDone = true;
  });
  const gets = [];
  for (; !isDone && gets.length < 10_000; await new Promise(setImmediate)) gets.push(shard.get('k'));
  await done;
  expect(new Set(await Promise.all([...gets, shard.get('k')]))).toEqual(new Set([value]));
});

test('a get waits while a batch across shards is being decided', async () => {
  const faults = new ThreadFaults({ held: { call: 'sync', path: /DECISIONS$/, action: 'hold' } });
  const { host, shard } = await directShard({}, faults);
  faults.on('held');
  const batch = host.batch(['a', 'b'].map((name) => ({ shard: name, type: 'put', key: 'k', value: 'new' })));
  await until(() => faults.hits('held') > 0);
  const get = shard.get('k');
  faults.off('held');
  expect([await get, await batch]).toEqual(['new', undefined]);
});

test('a snapshot, a family and a transaction keep their own views', async () => {
  const { shard } = await directShard({ families: { f: {} } });
  await using snapshot = await shard.snapshot();
  await shard.put('k', 'new');
  expect([await shard.get('k', { snapshot }), await shard.family('f').get('k')]).toEqual(['old', undefined]);
  await shard.transaction(async (txn) => {
    await txn.put('k', 'mine');
    expect([await txn.get('k'), await shard.get('k')]).toEqual(['mine', 'new']);
  });
  expect(await shard.get('k')).toBe('mine');
});

test('a value is decoded from a copy, which the worker cannot change', () => {
  const chunks = new TestChunks();
  const memtable = new Memtable(chunks, { memtable: 'skipList', prefixLength: 0, timestamps: false });
  stage(memtable, { type: PUT, key: 'k', value: 'whole', sequence: 1 });
  memtable.publish();
  const direct = new DirectReads(() => {});
  direct.attach(chunks.segments.map(({ memory, length }) => ({ memory, bytes: length })));
  direct.windows.open(1, memtable.index.root, true);
  direct.keyRegion.bytes.write('k');
  const decodeAfterReuse = ({ bytes }, start, length) => {
    memtable.release();
    return bytes.toString('utf8', start, start + length);
  };
  expect(direct.get(1, 1, decodeAfterReuse)).toBe('whole');
});

test('the worker still hears of a shard that is only read at once', async () => {
  const { shard } = await directShard();
  const gets = Array.from({ length: 300 }, () => shard.get('k'));
  const waiting = (await Promise.all(gets.map(atOnce))).filter((value) => value === WAITS);
  expect(waiting).toHaveLength(2);
  await Promise.all(gets);
});

test('a loop of such gets lets timers run', async () => {
  const { shard } = await directShard();
  let hasFired = false;
  setTimeout(() => {
    hasFired = true;
  }, 1);
  for (let gets = 0; !hasFired && gets < 1e6; gets++) await shard.get('k');
  expect(hasFired).toBe(true);
});

test('nothing is read from the memory of a dead worker, a dropped shard or a closed host', async () => {
  const faults = new ThreadFaults({ die: { call: 'write', path: /b-.*\.log$/, action: 'exit' } });
  const host = await testHost({ workers: 1, shards: { b: {} } }, faults);
  await host.createShard('a', { wal: 'none' });
  await host.shard('a').put('k', 'unlogged');
  await untilDirect(host.shard('a'), 'k');
  faults.on('die', 1);
  expect(await outcomeOf(host.shard('b').put('k', 'v'))).toBe('WORKER_LOST');
  expect([await host.shard('a').get('k'), await host.shard('a').get('k')]).toEqual([undefined, undefined]);

  await host.shard('a').put('k', 'dropped');
  await untilDirect(host.shard('a'), 'k');
  await host.dropShard('a');
  await host.createShard('a');
  const shard = host.shard('a');
  expect(await shard.get('k')).toBeUndefined();

  await shard.put('k', 'closed');
  await untilDirect(shard, 'k');
  await host.close();
  expect(await outcomeOf(shard.get('k'))).toBe('CLOSED');
});

test('gets agree with a model while memtables split, flush and are reused under them', async () => {
  const names = namesOf(3);
  const host = await testHost({
    resources: budget(256 * KIB, MIB),
    shards: declared(names, { writeBufferSize: '48KiB' }),
  });
  const random = new SeededRandom('direct reads');
  const models = names.map(() => new Map());
  let left = 60_000;
  let direct = 0;
  const lane = async () => {
    while (left-- > 0) {
      const at = random.between(0, names.length - 1);
      const [shard, model, key] = [host.shard(names[at]), models[at], keyOf(random.between(0, 300))];
      const draw = random.fraction();
      if (draw < 0.3) {
        model.set(key, `${left}`.padEnd(random.between(0, 200), key));
        await shard.put(key, model.get(key));
      } else if (draw < 0.33) {
        model.delete(key);
        await shard.del(key);
      } else {
        const [expected, get] = [model.get(key), shard.get(key)];
        if ((await atOnce(get)) !== WAITS) direct++;
        deepStrictEqual(await get, expected);
      }
    }
  };
  await Promise.all(Array.from({ length: 32 }, lane));
  expect(direct).toBeGreaterThan(1000);
  expect((await host.stats()).shards.s0.flushes).toBeGreaterThan(3);
});

test('a program that ends with such a get exits by itself', async () => {
  const program = startProgram(`
    const shard = (await openHost({ dir: ${JSON.stringify(newFolder())}, shards: { a: {} }, log: { level: 'silent' } })).shard('a');
    await shard.put('k', 'v');
    for (let gets = 0; gets < 3000; gets++) await shard.get('k');
    console.log(await shard.get('k'));`);
  expect([await program.exited, program.stdout]).toEqual([0, 'v\n']);
});
