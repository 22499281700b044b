// `ldb` cannot read as of a time, but it lists every version. rocksdb-js has no such comparator.
import { rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { assertSound } from './support/assert-sound.js';
import { copyOf, newestLogIn, scratchPath } from './support/folders.js';
import { dbBench, ldb, rocksdb7 } from './support/rocksdb7.js';
import { rocksdb11 } from './support/rocksdb11.js';
import { bytes, hex, rowsOf } from './support/rows.js';
import { scan, withShard } from './support/shard.js';
import { leave, textOf, withTextShard } from './support/states.js';

const TIMED = { timestamps: true };

/** `[key, time, type, value]`, in RocksDB's order. */
function versionsIn(path) {
  const lines = ldb(path, ['idump', '--hex'])
    .toLowerCase()
    .matchAll(/^'(\w*)(\w{16})' seq:\d+, type:(\d+) => (\w*)$/gm);
  return [...lines].map(([, key, time, type, value]) => [
    key,
    bytes(time).readBigUInt64LE(),
    Number(type),
    value,
  ]);
}

async function work(shard) {
  await shard.put('a', 'ten', { timestamp: 10n });
  await shard.put('b', 'ten', { timestamp: 10n });
  await shard.put('c', 'ten', { timestamp: 10n });
  await shard.flush();
  await shard.put('a', 'late', { timestamp: 256n });
  await shard.put('a', 'early', { timestamp: 5n });
  await shard.del('b', { timestamp: 20n });
  await shard.trimHistory(4n);
}

const VERSIONS = [
  [hex('a'), 256n, 1, hex('late')],
  [hex('a'), 10n, 1, hex('ten')],
  [hex('a'), 5n, 1, hex('early')],
  [hex('b'), 20n, 0x14, ''],
  [hex('b'), 10n, 1, hex('ten')],
  [hex('c'), 10n, 1, hex('ten')],
];

test('7.8 lists and compacts the versions of a shard that was closed, and we read them back', async () => {
  const path = scratchPath();
  await leave('closed', path, TIMED, work);
  expect(versionsIn(path)).toEqual(VERSIONS);
  expect(versionsIn(await assertSound(path))).toEqual(VERSIONS);
  await withTextShard(path, TIMED, (shard) => shard.deleteRange('c', 'd', { timestamp: 30n }));
  rocksdb7.compact(path);
  await assertSound(path);
  await withTextShard(path, TIMED, async (shard) => {
    expect(await textOf(shard)).toEqual({ a: 'late' });
    expect(await textOf(shard, { timestamp: 25n })).toEqual({ a: 'ten', c: 'ten' });
    expect(await textOf(shard, { timestamp: 5n })).toEqual({ a: 'early' });
    await expect(shard.get('a', { timestamp: 3n })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  });
});

test('after a kill, 7.8 misses the log until we have opened and closed the shard', async () => {
  const path = scratchPath();
  await leave('killed', path, TIMED, work);
  await assertSound(path);
  const unlogged = copyOf(path);
  rmSync(newestLogIn(unlogged));
  expect(versionsIn(path)).toEqual(versionsIn(unlogged));
  expect(() => rocksdb11.scan(path)).toThrow(/user-defined timestamps/);
  await withTextShard(path, TIMED, (shard) => shard.get('a'));
  expect(versionsIn(path)).toEqual(VERSIONS);
});

test('we read what 7.8 wrote with timestamps as of any time, and it lists what we add', async () => {
  const path = scratchPath();
  const flags = ['--user_timestamp_size=8', '--key_size=16', '--num=60'];
  dbBench(path, '--benchmarks=fillrandom,flush,overwrite,deleterandom,flush,overwrite', ...flags);
  const versions = versionsIn(path);
  expect(new Set(versions.map(([, , type]) => type))).toEqual(new Set([1, 0x14]));
  const rowsAt = (timestamp) => {
    const seen = versions.filter(([, time]) => time <= timestamp).reverse();
    const newest = new Map(seen.map(([key, , type, value]) => [key, type === 1 ? value : null]));
    return rowsOf(newest).filter(([, value]) => value !== null);
  };
  await assertSound(path);
  await expect(withShard(path, {}, (shard) => scan(shard))).rejects.toMatchObject({
    code: 'CONFIG_INVALID',
    message: expect.stringContaining('timestamps must be true'),
  });
  await withShard(path, TIMED, async (shard) => {
    for (const timestamp of [90n, 150n, 210n, 1000n])
      expect(await scan(shard, { timestamp })).toEqual(rowsAt(timestamp));
    await shard.put(bytes('ff'), bytes('01'), { timestamp: 7n });
    await shard.compact();
  });
  expect(versionsIn(path)).toEqual([...versions, ['ff', 7n, 1, '01']]);
});
