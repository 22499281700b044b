import { expect, test } from 'vitest';
import { SeededRandom } from '../support/seeded-random.js';
import { assertReads } from './support/assert-reads.js';
import { assertSound } from './support/assert-sound.js';
import { copyOf, scratchPath, tablesIn } from './support/folders.js';
import { dbBench, isSoundTable, ldb, rocksdb7 } from './support/rocksdb7.js';
import { rocksdb11 } from './support/rocksdb11.js';
import { hex } from './support/rows.js';
import { assertHolds, withShard } from './support/shard.js';
import { leave, STATES } from './support/states.js';

const SMALL = { writeBufferSize: '8KiB', compaction: { targetFileSize: '2KiB', levelBaseSize: '8KiB' } };
const keyOf = (index) => `key${1000 + index}`;

function deleteRange(model, start, end) {
  for (const key of model.keys()) if (key >= hex(start) && key < hex(end)) model.delete(key);
}

/** Calls on a shard. A snapshot keeps what the ranges cover, and they are cut where tables end. */
function history() {
  const random = new SeededRandom(1);
  const calls = [];
  for (let count = 0; count < 1200; count++) {
    const at = random.between(0, 500);
    if (count % 30 === 29) calls.push(['deleteRange', keyOf(at), keyOf(at + random.between(0, 90))]);
    else calls.push(['put', keyOf(at), `${random.fraction()}`]);
    if (count === 400) calls.push(['snapshot']);
    if (count === 800) calls.push(['compact']);
  }
  calls.push(['flush'], ['deleteRange', '', keyOf(20)], ['flush'], ['deleteRange', keyOf(450), 'z']);
  const model = new Map();
  for (const [method, key, second] of calls) {
    if (method === 'put') model.set(hex(key), hex(second));
    if (method === 'deleteRange') deleteRange(model, key, second);
  }
  return { calls, model };
}

test.each(STATES)('both versions obey and compact the range deletions of a %s shard', async (state) => {
  const path = scratchPath();
  const { calls, model } = history();
  const work = async (shard, _host, calls) => {
    for (const [method, ...args] of calls) await shard[method](...args);
  };
  await leave(state, path, SMALL, work, calls);
  expect(ldb(path, ['list_file_range_deletes'])).toMatch(/start: \w+ end: \w+/);
  if (state === 'flushed') expect(tablesIn(path).filter((table) => !isSoundTable(table))).toEqual([]);
  await assertSound(path);
  for (const rocksdb of [rocksdb7, rocksdb11]) {
    const copy = copyOf(path);
    assertReads(rocksdb, copy, model);
    // Its flush writes the logged range into a table of its own.
    rocksdb.write(copy, []);
    await withShard(await assertSound(copy), {}, (shard) => assertHolds(shard, model));
    rocksdb.compact(copy);
    await withShard(copy, {}, (shard) => assertHolds(shard, model));
  }
});

test('we obey the range deletions of 7.8, in its log and across its levels', async () => {
  const path = scratchPath();
  dbBench(
    path,
    '--benchmarks=fillrandom',
    '--num=12000',
    '--write_buffer_size=65536',
    '--target_file_size_base=8192',
    '--max_bytes_for_level_base=16384',
    '--max_bytes_for_level_multiplier=2',
    '--writes_per_range_tombstone=100',
    '--range_tombstone_width=150',
    '--max_num_range_tombstones=1000',
  );
  expect(ldb(path, ['list_file_range_deletes'])).toMatch(/start: \w+ end: \w+/);
  const model = new Map(rocksdb7.scan(path));
  await withShard(await assertSound(path), {}, (shard) => assertHolds(shard, model));
  await withShard(path, {}, async (shard) => {
    await assertHolds(shard, model);
    await shard.flush();
  });
  await assertSound(path);

  const [start, end] = [100, 900].map((index) => [...model.keys()][index]);
  ldb(path, ['--hex', 'deleterange', `0x${start}`, `0x${end}`]);
  for (const key of model.keys()) if (key >= start && key < end) model.delete(key);
  await withShard(path, {}, async (shard) => {
    await assertHolds(shard, model);
    await shard.compact();
  });
  expect(rocksdb7.scan(path)).toEqual([...model]);
});
