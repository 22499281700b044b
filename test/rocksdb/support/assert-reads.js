import assert from 'node:assert/strict';
import { hex, rowsOf } from './rows.js';

/** A scan never consults a filter, so every key is read too. rocksdb-js cannot ask for the empty one. */
export function assertReads(rocksdb, folder, model) {
  const rows = rowsOf(model);
  assert.deepEqual(rocksdb.scan(folder), rows);
  const keys = [...model.keys(), hex('key1 is not here')].filter(
    (key) => key !== '' || rocksdb.name !== '11',
  );
  assert.deepEqual(
    rocksdb.get(folder, keys),
    keys.map((key) => model.get(key) ?? null),
  );
}
