import { expect, test } from 'vitest';
import { CheckedRecords } from '../../../dist/bench/compare/checked-records.js';
import { cutValues } from '../../../dist/bench/compare/checked-shard.js';
import { allocateKey, indexOfKey } from '../../../dist/bench/compare/keys.js';

function loadedMap() {
  const map = new Map();
  const sortedKeys = () => [...map.keys()].sort();
  const store = {
    put: (key, value) => void map.set(String(key), value),
    get: (key) => map.get(String(key)),
    scanFrom(start, limit, visit) {
      const keys = sortedKeys().filter((key) => key >= String(start));
      for (const key of keys.slice(0, limit)) visit(Buffer.from(key), map.get(key));
    },
  };
  const records = new CheckedRecords(store, cutValues(100), 20);
  for (let index = 0; index < 20; index++) void records.inserts.put(allocateKey());
  return { map, store, records, sortedKeys };
}

/** Starts an update of record 3, and gives the function that applies and finishes it. */
function heldUpdate({ map, store, records }, { isLost = false } = {}) {
  let release = () => {};
  store.put = (key, value) =>
    new Promise((resolve) => {
      release = () => resolve(isLost || map.set(String(key), value));
    });
  const updating = records.update(allocateKey(), 3);
  return () => {
    release();
    return updating;
  };
}

test('overlapping updates may land in either order, but a later one must replace both', async () => {
  const loaded = loadedMap();
  const read = () => loaded.records.get(allocateKey(), 3);
  const [finishFirst, finishSecond] = [heldUpdate(loaded), heldUpdate(loaded)];
  expect(read).not.toThrow();
  await finishSecond();
  expect(read).not.toThrow();
  await finishFirst();
  expect(read).not.toThrow();
  loaded.map.set([...loaded.map.keys()][3], cutValues(100)[3 + 2]);
  expect(read).not.toThrow();
  await heldUpdate(loaded, { isLost: true })();
  expect(read).toThrow('has the wrong value');
});

test('a lost update is seen while another is in flight', async () => {
  const loaded = loadedMap();
  heldUpdate(loaded);
  await heldUpdate(loaded, { isLost: true })();
  expect(() => loaded.records.get(allocateKey(), 3)).toThrow('has the wrong value');
});

test('a read may give what an update replaced while it was in flight', async () => {
  const { map, store, records } = loadedMap();
  store.get = async (key) => map.get(String(key));
  const reading = records.get(allocateKey(), 3);
  void records.update(allocateKey(), 3);
  await expect(reading).resolves.toBeUndefined();
  map.clear();
  await expect(records.get(allocateKey(), 3)).rejects.toThrow('is missing');
});

test('a short scan may leave nothing out, and must give the newest values', () => {
  const { map, records, sortedKeys } = loadedMap();
  const keys = sortedKeys();
  const indexAt = (position) => indexOfKey(Buffer.from(keys[position]));
  const scanning = (position, limit) => () => records.scan(allocateKey(), indexAt(position), limit);
  records.prepareScans();
  void records.inserts.put(allocateKey());
  const replaced = map.get(keys[1]);
  void records.update(allocateKey(), indexAt(1));
  expect(scanning(0, 100)).not.toThrow();
  map.set(keys[1], replaced);
  expect(scanning(0, 5)).toThrow('has the wrong value');
  map.delete(keys[6]);
  expect(scanning(5, 5)).toThrow('out of place');
  for (const key of sortedKeys()) if (key > keys[17]) map.delete(key);
  expect(scanning(17, 3)).toThrow('1 of 3 entries');
});
