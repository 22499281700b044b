// Our side, through the public API.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { openHost } from '../../../dist/shards/index.js';
import { bytes, hex, rowsOf } from './rows.js';

/** Small enough for a few thousand keys to fill several levels. */
const SMALL = { writeBufferSize: '64KiB', compaction: { targetFileSize: '8KiB', levelBaseSize: '128KiB' } };

/** Opens a host whose one shard is at `path`. */
export async function withShard(path, options, use) {
  const dir = mkdtempSync(join(dirname(path), 'host-'));
  const shards = { main: { ...SMALL, ...options, path } };
  const host = await openHost({ dir, workers: 1, log: { level: 'silent' }, shards });
  try {
    return await use(host.shard('main', { keyEncoding: 'buffer', valueEncoding: 'buffer' }), host);
  } finally {
    await host.close();
    rmSync(dir, { recursive: true });
  }
}

export async function write(shard, changes) {
  const operations = changes.map(([key, value]) =>
    value === null ? { type: 'del', key: bytes(key) } : { type: 'put', key: bytes(key), value: bytes(value) },
  );
  for (let at = 0; at < operations.length; at += 50) await shard.batch(operations.slice(at, at + 50));
}

export async function scan(shard, options) {
  return (await shard.iterator(options).all()).map(([key, value]) => [hex(key), hex(value)]);
}

/** Scans both ways, and reads each key and a missing neighbour of it. */
export async function assertHolds(shard, model) {
  const rows = rowsOf(model);
  assert.deepEqual(await scan(shard), rows);
  assert.deepEqual(await scan(shard, { reverse: true }), rows.toReversed());
  const keys = rows.flatMap(([key]) => [key, `${key}00`]);
  const values = await shard.getMany(keys.map(bytes));
  assert.deepEqual(
    values.map((value) => value && hex(value)),
    keys.map((key) => model.get(key)),
  );
}
