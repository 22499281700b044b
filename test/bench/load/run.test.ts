import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { runWorkload } from '../../../dist/bench/load/run.js';
import { formatSummary } from '../../../dist/bench/load/summary.js';
import { loadWorkload } from '../../../dist/bench/load/workload.js';
import { ShardhostError } from '../../../dist/src/errors.js';

const resources = {
  blockCache: { capacity: 2048, peak: 1024, hits: 3, misses: 1 },
  writeBufferManager: { limit: 1024, peak: 1024 },
  compactionPool: { threads: 2, peak: 1 },
  compactionIo: { rate: null, bytes: 0 },
  disk: { limit: null, used: 0 },
  openFiles: { limit: 32, used: 1 },
  deletion: { rate: 1024, deletedBytes: 0 },
};

/** A host in memory, whose calls take effect at once and answer later. `spoil` replaces shard methods. */
function fakeHost(spoil = (_shard) => ({}), shardStats = {}) {
  function shard() {
    const map = new Map();
    const sound = {
      get: (key) => setImmediate(map.get(key)),
      put: (key, value) => setImmediate(void map.set(key, value)),
      del: (key) => setImmediate(void map.delete(key)),
      batch: (writes) => Promise.all(writes.map(({ key, value }) => sound.put(key, value))),
      iterator({ gte, lt }) {
        const entries = [...map]
          .filter(([key]) => key >= gte && key < lt)
          .sort(([a], [b]) => (a < b ? -1 : 1));
        return { all: () => setImmediate(entries) };
      },
    };
    return { ...sound, ...spoil(sound) };
  }
  return { shard, stats: async () => ({ resources, shards: shardStats }) };
}

const tenants = { name: 'a', keys: 30, maxValueSize: 300, concurrency: 8, scanLength: 5, batchLength: 3 };
const everything = { get: 1, put: 1, del: 1, scan: 1, batch: 1 };

/** Runs until something fails, or until the tenants have done a thousand operations. */
async function run(host, ...classes) {
  const controller = new AbortController();
  const onProgress = ({ operations }) => operations > 1000 && controller.abort();
  const workload = await loadWorkload({ duration: '1m', tenants: classes });
  return runWorkload(host, workload, { signal: controller.signal, onProgress });
}

test.each(['uniform', 'zipf', 'sequential'])(
  'a sound host gives no failure with %s keys',
  async (distribution) => {
    const result = await run(fakeHost(), { ...tenants, mix: everything, distribution });
    expect(result).toMatchObject({ status: 'interrupted', failure: null });
    expect(result.checkedReads).toBeGreaterThan(200);
  },
);

const scanning = (change) => (shard) => ({
  iterator: (bounds) => ({ all: async () => change(await shard.iterator(bounds).all()) }),
});

test.each([
  ['a lost put', { get: 1, put: 1 }, () => ({ put: async () => {} }), 'other than the last one written'],
  ['a lost delete', { get: 1, del: 1 }, () => ({ del: async () => {} }), 'was deleted'],
  ['a lost batch', { get: 1 }, () => ({ batch: async () => {} }), 'is missing'],
  ['a short scan', { scan: 1 }, scanning((entries) => entries.slice(0, -1)), 'gave the end in place of'],
  ['a long scan', { scan: 1 }, scanning((entries) => [...entries, entries[0]]), 'in place of the end'],
  [
    'a wrong value in a scan',
    { scan: 1 },
    scanning((entries) => entries.map(([key]) => [key, Buffer.of(1)])),
    'other than',
  ],
])('catches %s', async (_, mix, spoil, message) => {
  const result = await run(fakeHost(spoil), { ...tenants, mix });
  expect(result).toMatchObject({ status: 'failed', failure: { tenant: 'a', code: 'WRONG_READ' } });
  expect(formatSummary(result)).toContain(message);
});

test('a failed call fails the run', async () => {
  const put = () => Promise.reject(new ShardhostError('NO_SPACE', 'full'));
  const { failure } = await run(
    fakeHost(() => ({ put })),
    tenants,
  );
  expect(failure).toEqual({ tenant: 'a', code: 'NO_SPACE', message: 'full' });
});

test('an error in the background fails the run', async () => {
  const error = { code: 'CORRUPTION', message: 'bad block' };
  const { failure } = await run(fakeHost(undefined, { a: { error } }), tenants);
  expect(failure).toEqual({ tenant: 'a', ...error });
});

test('the summary lists a small class by tenant and a large one as a whole', async () => {
  const result = await run(fakeHost(), { ...tenants, count: 2 }, { name: 'b', count: 40, keys: 1, rate: 50 });
  const summary = formatSummary(result);
  expect(summary).toMatch(/^a-1 .*\na-2 .*\nb \(40 tenants\) .*\n {2}slowest: b-\d+ /m);
  expect(summary).toMatch(/^Block cache +1 KiB +2 KiB +50%$/m);
  expect(summary).toMatch(/^Disk +0 B +none +-$/m);
  const large = result.classes[1];
  expect(large.operations).toBe(large.tenants.reduce((sum, { operations }) => sum + operations, 0));
});
