import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { inLanes } from '../../../dist/bench/common/lanes.js';
import { Random } from '../../../dist/bench/common/random.js';
import { ValuePool } from '../../../dist/bench/common/value-pool.js';
import { ShardModel } from '../../../dist/bench/load/shard-model.js';
import { TenantClient, WrongRead } from '../../../dist/bench/load/tenant-client.js';
import { loadWorkload } from '../../../dist/bench/load/workload.js';
import { fakeShard } from './fake-host.js';

const pool = new ValuePool(1000);
const everything = { get: 2, put: 1, del: 1, scan: 1, batch: 1, insert: 1, readModifyWrite: 1 };

/** Preloads a fake shard, makes `calls` calls eight at a time, and gives what the shard was asked. */
async function drive(fields, { calls = 1000, seed = 1, spoil, traits = {}, mayDropKeys = false } = {}) {
  const [tenantClass] = (
    await loadWorkload({ tenants: [{ name: 'a', keys: 50, batchLength: 3, ...fields }] })
  ).tenants;
  const shard = fakeShard(spoil);
  const log = [];
  const logged = { ...shard };
  for (const method of ['get', 'put', 'del', 'batch', 'iterator']) {
    logged[method] = (...args) => {
      log.push([method, ...args]);
      return shard[method](...args);
    };
  }
  const client = new TenantClient(
    logged,
    tenantClass,
    new ShardModel(tenantClass, 0, pool),
    new Random(seed),
    traits,
  );
  client.mayDropKeys = mayDropKeys;
  await client.putAll([...Array(tenantClass.keys).keys()]);
  const firstKeys = [...shard.map.keys()].sort();
  log.length = 0;
  let left = calls;
  await inLanes(8, async () => {
    while (left-- > 0)
      await client.call().catch((error) => (error === 'refused' ? undefined : Promise.reject(error)));
  });
  return { client, log, firstKeys, map: shard.map };
}

const shareOf = (items, test) => items.filter(test).length / items.length;

test.each(
  ['uniform', 'zipf', 'latest', 'sequential'].flatMap((keys) => [
    [keys, 'scattered'],
    [keys, 'ascending'],
  ]),
)('every read of a sound shard is right, with %s keys and %s inserts', async (distribution, insertOrder) => {
  const { client } = await drive({ mix: everything, distribution, insertOrder, scanLength: 7 });
  expect(client.checkedReads).toBeGreaterThan(400);
});

test('the seed fixes the calls', async () => {
  const [first, again, other] = await Promise.all(
    [1, 1, 2].map((seed) => drive({ mix: everything }, { seed, calls: 60 })),
  );
  expect(again.log).toEqual(first.log);
  expect(other.log).not.toEqual(first.log);
});

test('inserts add keys among the first ones, or after them', async () => {
  for (const [insertOrder, after] of [
    ['scattered', 2],
    ['ascending', 100],
  ]) {
    const { log, firstKeys, map } = await drive({ mix: { insert: 1 }, insertOrder }, { calls: 100 });
    expect(map.size).toBe(150);
    expect(log.filter(([, key]) => key > firstKeys.at(-1))).toHaveLength(after);
    expect(new Set([...map.keys()].map((key) => key.length))).toEqual(new Set([16]));
  }
});

test('a read-modify-write reads a key and then writes it', async () => {
  const { log, client } = await drive({ mix: { readModifyWrite: 1 } }, { calls: 1 });
  expect(log.map(([method, key]) => [method, key])).toEqual([
    ['get', log[0][1]],
    ['put', log[0][1]],
  ]);
  expect(client.checkedReads).toBe(1);
});

test('"latest" favours the keys that were just inserted', async () => {
  const mix = { get: 4, insert: 1 };
  const recentShare = async (distribution) => {
    const { log } = await drive({ keys: 1000, mix, distribution });
    const inserted = [];
    const isRecent = log.flatMap(([method, key]) => {
      if (method === 'get') return inserted.slice(-10).includes(key);
      inserted.push(key);
      return [];
    });
    return shareOf(isRecent, Boolean);
  };
  expect(await recentShare('latest')).toBeGreaterThan(0.3);
  expect(await recentShare('uniform')).toBeLessThan(0.03);
});

test('a higher zipfExponent gives the first key more of the reads', async () => {
  for (const [zipfExponent, share] of [
    [0.5, 0.08],
    [2, 0.62],
  ]) {
    const { log, firstKeys } = await drive({ mix: { get: 1 }, distribution: 'zipf', zipfExponent });
    expect(shareOf(log, ([, key]) => key === firstKeys[0])).toBeCloseTo(share, 1);
  }
});

test('values have one size, sizes from a range, or sizes by weight', async () => {
  const sizes = async (valueSize) =>
    (await drive({ mix: { put: 1 }, valueSize })).log.map(([, , value]) => value.length);
  expect(new Set(await sizes('7B'))).toEqual(new Set([7]));
  expect(new Set(await sizes({ min: 3, max: 6 }))).toEqual(new Set([3, 4, 5, 6]));
  const weighted = await sizes([{ size: 10, weight: 9 }, { size: '1kB' }]);
  expect(new Set(weighted)).toEqual(new Set([10, 1000]));
  expect(shareOf(weighted, (size) => size === 10)).toBeCloseTo(0.9, 1);
});

test('a scan covers a length from its range, inserted keys included', async () => {
  const lengths = new Set();
  const spoil = (shard) => ({
    iterator(bounds) {
      lengths.add([...shard.map.keys()].filter((key) => key >= bounds.gte && key < bounds.lt).length);
      return shard.iterator(bounds);
    },
  });
  await drive({ mix: { scan: 3, insert: 1 }, scanLength: { min: 1, max: 4 } }, { spoil, calls: 500 });
  expect(lengths).toEqual(new Set([1, 2, 3, 4]));
});

test('with timestamps, each write has a later one', async () => {
  const { log } = await drive(
    { mix: { put: 1, del: 1, batch: 1 } },
    { calls: 20, traits: { hasTimestamps: true } },
  );
  expect(log.map((call) => call.at(-1).timestamp)).toEqual(log.map((_, index) => BigInt(index + 2)));
});

test('where keys may be dropped, a missing one is counted and an old value is still wrong', async () => {
  const dropping = (shard) => ({ put: (key) => shard.del(key) });
  const { client } = await drive({ mix: everything }, { spoil: dropping, mayDropKeys: true });
  expect(client.droppedKeys).toBeGreaterThan(0);
  await expect(drive({ mix: everything }, { spoil: dropping })).rejects.toBeInstanceOf(WrongRead);
  for (const mix of [
    { put: 1, get: 1 },
    { put: 1, scan: 1 },
  ]) {
    const stale = drive({ mix }, { spoil: () => ({ put: async () => {} }), mayDropKeys: true });
    await expect(stale).rejects.toThrow('other than the last one written');
  }
});

test('a refused write must leave no trace, even for reads called before the refusal came', async () => {
  const refusing = (leavesTrace) => (shard) => {
    const random = new Random(3);
    const sometimes =
      (method) =>
      async (...args) => {
        if (shard.map.size === 0 || random.below(2) === 0) return shard[method](...args);
        await (leavesTrace ? shard[method](...args) : setImmediate());
        throw 'refused';
      };
    return { put: sometimes('put'), del: sometimes('del'), batch: sometimes('batch') };
  };
  const fields = { keys: 5, mix: everything, distribution: 'zipf' };
  const traits = { survivesRefusals: true };
  expect((await drive(fields, { spoil: refusing(false), traits })).client.checkedReads).toBeGreaterThan(400);
  await expect(drive(fields, { spoil: refusing(true), traits })).rejects.toBeInstanceOf(WrongRead);
});
