import { deepStrictEqual } from 'node:assert';
import { expect, test } from 'vitest';
import { keyOf, newFolder, testHost } from '../support/hosts.ts';
import { SeededRandom } from '../support/seeded-random.js';

const KINDS = ['skipList', 'hashSkipList', 'hashLinkList', 'vector'];
const sorted = (model) => [...model].sort(([a], [b]) => (a < b ? -1 : 1));
const puts = (count, keyAt, value) =>
  Array.from({ length: count }, (_, index) => ({ type: 'put', key: keyAt(index), value }));
const shardOfEachKind = (suffix, options) =>
  Object.fromEntries(KINDS.map((memtable) => [memtable + suffix, { ...options, memtable }]));
const anyKey = (random) =>
  `${random.between(0, 25)}:${random.between(0, 60)}`.slice(0, random.between(1, 12));

async function checkReads(shard, model, random, snapshot = undefined) {
  const keys = Array.from({ length: 40 }, () => anyKey(random));
  const prefix = anyKey(random).slice(0, random.between(2, 4));
  const all = sorted(model);
  const within = all.filter(([key]) => key.startsWith(prefix));
  const scan = (options) => shard.iterator({ ...options, snapshot }).all();
  deepStrictEqual(
    await shard.getMany(keys, { snapshot }),
    keys.map((key) => model.get(key)),
  );
  deepStrictEqual(
    [await scan({ prefix }), await scan({ prefix, reverse: true })],
    [within, within.toReversed()],
  );
  deepStrictEqual([await scan({}), await scan({ reverse: true })], [all, all.toReversed()]);
}

async function writeAndCheck(shard, random) {
  const model = new Map();
  for (let round = 0; round < 4; round++) {
    const [snapshot, before] = [await shard.snapshot(), new Map(model)];
    const writes = Array.from({ length: 200 }, (_, index) => {
      const key = anyKey(random);
      if (random.fraction() < 0.2) {
        model.delete(key);
        return shard.del(key);
      }
      model.set(key, `${round}.${index}`);
      return shard.put(key, model.get(key));
    });
    await Promise.all(writes);
    await checkReads(shard, model, random);
    await checkReads(shard, before, random, snapshot);
    await snapshot.close();
  }
  return model;
}

test('every kind of memtable agrees with a map, through flushes and a restart', async () => {
  const shards = {
    ...shardOfEachKind('-roomy', { prefixLength: 3 }),
    ...shardOfEachKind('-flushing', { writeBufferSize: '12KiB' }),
  };
  const names = Object.keys(shards);
  const dir = newFolder();
  const host = await testHost({ dir, shards });
  const models = await Promise.all(
    names.map((name) => writeAndCheck(host.shard(name), new SeededRandom(name))),
  );
  await host.close();
  const reopened = await testHost({ dir, shards });
  for (const [index, name] of names.entries())
    await checkReads(reopened.shard(name), models[index], new SeededRandom(index));
});

test('in every kind of memtable, a scan goes on through writes and a flush between its pages', async () => {
  const host = await testHost({ shards: shardOfEachKind('', { prefixLength: 9 }) });
  const count = 3000;
  for (const kind of KINDS) {
    const shard = host.shard(kind);
    await shard.batch(puts(count, (index) => keyOf(2 * ((index * 7919) % count)), 'old'));
    const iterator = shard.keys();
    const seen = [];
    let flushed = null;
    for (let page = await iterator.nextv(250); page.length > 0; page = await iterator.nextv(250)) {
      seen.push(...page);
      await shard.batch(puts(100, (index) => keyOf(2 * (seen.length + index) + 1), 'new'));
      if (seen.length >= count / 2) flushed ??= shard.flush();
    }
    await Promise.all([flushed, iterator.close()]);
    expect(seen, kind).toEqual(Array.from({ length: count }, (_, index) => keyOf(2 * index)));
    expect(await shard.get(keyOf(2 * count + 1)), kind).toBe('new');
  }
});

test('the memtable option decides what an entry costs, and a tune applies to the next memtable', async () => {
  const host = await testHost({ shards: { a: { prefixLength: 11 } } });
  const shard = host.shard('a');
  const bytes = {};
  for (const memtable of KINDS) {
    await host.tune({ shards: { a: { memtable } } });
    await shard.batch(puts(2000, (index) => `${keyOf(index >> 1)}${index % 2}`, ''));
    bytes[memtable] = (await host.stats()).shards.a.memtableBytes;
    await shard.flush();
  }
  expect(bytes.skipList).toBe(bytes.vector);
  expect(bytes.vector).toBeLessThan(bytes.hashLinkList);
  expect(bytes.hashLinkList).toBeLessThan(bytes.hashSkipList);
});
