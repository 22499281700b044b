import { expect, test } from 'vitest';
import { Random } from '../../../dist/bench/common/random.js';
import { CheckedShard, cutValues } from '../../../dist/bench/compare/checked-shard.js';
import { allocateKey } from '../../../dist/bench/compare/keys.js';

function checkedMap(keyCount) {
  const map = new Map();
  const store = {
    put: (key, value) => void map.set(String(key), value),
    get: (key) => map.get(String(key)),
    async scan(visit) {
      for (const key of [...map.keys()].sort()) visit(Buffer.from(key), map.get(key));
    },
  };
  const shard = new CheckedShard(store, { id: 0, values: cutValues(100), keyCount });
  const putMany = (count) => {
    for (let put = 0; put < count; put++) void shard.put(allocateKey());
  };
  return { map, store, shard, putMany };
}

test('a scan must give every entry with its value', async () => {
  const { map, shard, putMany } = checkedMap(1000);
  putMany(100);
  expect(await shard.scan()).toBe(100);
  const [first, second] = map.keys();
  map.delete(first);
  await expect(shard.scan()).rejects.toThrow('99 of 100 entries');
  map.set(first, map.get(second));
  await expect(shard.scan()).rejects.toThrow('has the wrong value');
});

test('a get must give the newest value', async () => {
  const { store, shard, putMany } = checkedMap(10);
  const random = new Random(1);
  putMany(25);
  for (let read = 0; read < 100; read++) await shard.getAny(allocateKey(), random);
  store.put = () => undefined;
  putMany(10);
  expect(() => shard.getAny(allocateKey(), random)).toThrow('has the wrong value');
});

test('a get avoids a put that later ones have overtaken', async () => {
  const { map, store, shard, putMany } = checkedMap(1000);
  const random = new Random(1);
  putMany(1);
  const { put } = store;
  store.put = () => new Promise(() => {});
  putMany(1);
  store.put = put;
  putMany(5);
  expect(map.size).toBe(6);
  for (let read = 0; read < 100; read++) await shard.getAny(allocateKey(), random);
});
