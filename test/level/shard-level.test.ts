import { expect, test } from 'vitest';
import { MAX_CALLS } from '../../dist/shards/caller/call-load.js';
import { ShardhostError } from '../../dist/shards/index.js';
import { ShardLevel } from '../../dist/shards/level/index.js';
import { KIB, keyOf, MIB, testHost } from '../support/hosts.ts';

async function opened(options = {}, shard = {}) {
  const host = await testHost({ shards: { a: shard } });
  const db = new ShardLevel(host, 'a', options);
  await db.open();
  return { host, db, shard: host.shard('a') };
}

const failure = (code, ours) => ({ code, cause: expect.objectContaining({ code: ours }) });

test('it declares what a shard can do, and no more', async () => {
  const { db } = await opened();
  expect(db.supports).toMatchObject({
    encodings: { utf8: true, buffer: true, view: true, json: true },
    permanence: true,
    seek: true,
    has: true,
    implicitSnapshots: true,
    explicitSnapshots: true,
    signals: { iterators: true },
    createIfMissing: false,
    errorIfExists: false,
  });
});

test('closing finishes its calls, ends its iterators and leaves the host open', async () => {
  const { host, db, shard } = await opened({ valueEncoding: 'json' });
  let isWritten = false;
  db.iterator();
  db.snapshot();
  await db.sublevel('people').put('k', 'v');
  void db.put('n', { a: 1 }, { sync: true }).then(() => {
    isWritten = true;
  });
  await db.close();
  expect(isWritten).toBe(true);
  expect(await shard.getMany(['!people!k', 'n'])).toEqual(['v', '{"a":1}']);
  expect((await host.stats()).shards.a.iterators).toBe(0);
});

test('a family has its own keys, and timestamps pass through', async () => {
  const families = { past: { timestamps: true } };
  const { db, shard } = await opened({ family: 'past' }, { families });
  await db.put('k', 'old', { timestamp: 1n });
  await db.batch([{ type: 'put', key: 'k', value: 'new' }], { timestamp: 2n });
  await db.clear({ timestamp: 3n });
  expect(await db.get('k', { timestamp: 1n })).toBe('old');
  expect(await db.values({ timestamp: 2n }).all()).toEqual(['new']);
  expect(await db.has('k')).toBe(false);
  expect(await shard.keys().all()).toEqual([]);
});

test('a burst waits for room in order, with copies of its bytes', async () => {
  const { db } = await opened({ valueEncoding: 'buffer' });
  const count = MAX_CALLS + 5000;
  const reused = Buffer.alloc(4);
  const calls = [];
  for (let index = 0; index < count; index++) {
    reused.writeUInt32BE(index);
    calls.push(db.put(keyOf(index % 100), reused));
  }
  const [read, values, snapshot] = [db.get(keyOf((count - 1) % 100)), db.values(), db.snapshot()];
  reused.fill(0);
  calls.push(db.clear(), db.put('later', reused));
  await Promise.all(calls);
  const last = Array.from({ length: 100 }, (_, index) => count - 100 + index);
  expect((await read).readUInt32BE()).toBe(count - 1);
  expect((await values.all()).map((value) => value.readUInt32BE()).sort()).toEqual(last);
  expect(await db.keys({ snapshot }).all()).toHaveLength(100);
  expect(await db.keys().all()).toEqual(['later']);
});

test('it also waits while other handles fill the queue', async () => {
  const { db, shard } = await opened();
  const snapshot = db.snapshot();
  const flood = shard.put('large', Buffer.alloc(33 * MIB));
  await expect(shard.get('k')).rejects.toMatchObject({ code: 'OVERLOADED' });
  const calls = [flood, db.put('k', 'v'), db.hasMany(['k', 'large', 'x']), db.has('k', { snapshot })];
  expect(await Promise.all(calls)).toEqual([undefined, undefined, [true, true, false], false]);
});

test('clear is one write, however many keys it removes', async () => {
  const { host, db } = await opened();
  const used = async () => (await host.stats()).shards.a.memtableBytes;
  await db.batch(Array.from({ length: 20_000 }, (_, at) => ({ type: 'put', key: keyOf(at), value: '' })));
  await host.shard('a').flush();
  await db.clear({ gt: keyOf(0) });
  expect(await used()).toBeLessThan(64 * KIB);
  expect(await db.keys().all()).toEqual([keyOf(0)]);
});

test('clear removes a key of the greatest length', async () => {
  const { db } = await opened({ keyEncoding: 'buffer' });
  await db.put(Buffer.alloc(64 * KIB, 0xff), 'v');
  await db.clear();
  expect(await db.keys().all()).toEqual([]);
});

test("errors have Level's codes, and ours as their cause", async () => {
  const { host, db, shard } = await opened();
  const tooLong = await db.put('k'.repeat(65 * KIB), 'v').catch((error) => error);
  expect(tooLong).toMatchObject(failure('LEVEL_INVALID_KEY', 'TOO_LARGE'));
  expect(tooLong.cause).toBeInstanceOf(ShardhostError);

  await expect(new ShardLevel(host, 'missing').open()).rejects.toMatchObject({
    code: 'LEVEL_DATABASE_NOT_OPEN',
    cause: failure('LEVEL_DATABASE_NOT_OPEN', 'SHARD_NOT_FOUND'),
  });
  await expect(new ShardLevel(host, 'a', { family: 'missing' }).open()).rejects.toMatchObject({
    code: 'LEVEL_DATABASE_NOT_OPEN',
  });
  const rival = await testHost({ shards: { b: { path: shard.path } } });
  await expect(new ShardLevel(rival, 'b').open()).rejects.toMatchObject({
    cause: failure('LEVEL_LOCKED', 'LOCKED'),
  });
  expect(() => new ShardLevel('./data', 'a')).toThrow(/openHost/);

  const keys = db.keys();
  await host.close();
  await expect(db.get('k')).rejects.toMatchObject(failure('LEVEL_DATABASE_NOT_OPEN', 'CLOSED'));
  await expect(keys.next()).rejects.toMatchObject(failure('LEVEL_DATABASE_NOT_OPEN', 'CLOSED'));
  await db.close();
});
