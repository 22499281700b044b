import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { formatComparison } from '../../../dist/bench/load/comparison.js';
import { runWorkload } from '../../../dist/bench/load/run.js';
import { formatSummary } from '../../../dist/bench/load/summary.js';
import { loadWorkload } from '../../../dist/bench/load/workload.js';
import { ShardhostError } from '../../../dist/src/errors.js';
import { fakeHost } from './fake-host.js';

const tenants = { name: 'a', keys: 30, maxValueSize: 300, concurrency: 8, scanLength: 5, batchLength: 3 };
const everything = { get: 1, put: 1, del: 1, scan: 1, batch: 1 };

/** Runs until something fails, or until the tenants have done a thousand operations. */
async function run(host, ...classes) {
  const controller = new AbortController();
  const onProgress = ({ operations }) => operations > 1000 && controller.abort();
  const workload = await loadWorkload({ duration: '1m', tenants: classes });
  return runWorkload(host, workload, { signal: controller.signal, onProgress });
}

test('a sound host gives no failure', async () => {
  const result = await run(fakeHost(), { ...tenants, mix: everything });
  expect(result).toMatchObject({ status: 'interrupted', failure: null });
  expect(result.checkedReads).toBeGreaterThan(200);
});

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

const runWhole = async (host, workload, options) => runWorkload(host, await loadWorkload(workload), options);

test('phases start and stop tenants, tune the host, and are measured apart', async () => {
  const events = [];
  const note = (event) => events.includes(event) || events.push(event);
  const host = fakeHost((shard, name) => ({ put: (key, value) => note(name) && shard.put(key, value) }));
  host.tune = async (patch) => note(patch);
  const writer = { keys: 5, mix: { put: 1 } };
  const result = await runWhole(host, {
    tenants: [
      { name: 'early', ...writer },
      { name: 'late', count: 2, ...writer },
    ],
    phases: [
      { duration: 5, thresholds: ['late: p50 < 1h'] },
      {
        name: 'swap',
        duration: 5,
        stop: ['early', 'late-2'],
        start: ['late'],
        tune: {
          resources: { disk: { limit: '1KiB' } },
          shards: { 'late-2': { weight: 3 }, late: { weight: 2 } },
        },
        thresholds: ['late: p50 < 1h', 'early: throughput == 0'],
      },
    ],
  });
  const shards = { 'late-1': { weight: 2 }, 'late-2': { weight: 3 } };
  expect(events).toEqual(['early', { resources: { disk: { limit: 1024 } }, groups: {}, shards }, 'late-1']);
  expect(
    result.phases.map(({ name, classes }) => [name, classes.map((speed) => [speed.name, speed.operations])]),
  ).toEqual([
    ['phase 1', [['early', result.classes[0].operations]]],
    ['swap', [['late', result.classes[1].operations]]],
  ]);
  expect(result.thresholds.map(({ name, passed }) => [name, passed])).toEqual([
    ['late: p50 in phase 1', false],
    ['late: p50 in swap', true],
    ['early: throughput in swap', true],
  ]);
});

test('each metric is measured for its class, and one that fails fails the run', async () => {
  const stats = { b: { error: null, stalledMs: {}, cacheHits: 0, cacheMisses: 0 } };
  const refuse = async () => {
    Object.assign(stats.b, { stalledMs: { flush: 30, disk: 12 }, cacheHits: 3, cacheMisses: 1 });
    await setImmediate();
    throw new ShardhostError('QUOTA_EXCEEDED', 'full');
  };
  const holding = [
    'a: errors == 0',
    'errors > 0',
    'b: errorRate == 100%',
    'a: p99.9 < 1h',
    'max > 0',
    'throughput > 0/s',
    'missed <= 0',
    'b: stalled == 42ms',
    'a: stalled == 0',
    'cacheHitRate == 75%',
    'peakDisk < 1B',
    'peakMemory >= 1MiB',
  ];
  const failing = ['b: throughput > 0', 'peakMemory < 1MiB'];
  const result = await runWhole(
    fakeHost((_, name) => (name === 'b' ? { put: refuse } : {}), stats),
    {
      duration: 5,
      tenants: [tenants, { name: 'b', keys: 5, mix: { put: 1 } }],
      thresholds: [...holding, ...failing],
    },
  );
  expect(result.thresholds.map(({ passed }) => passed)).toEqual([...holding.map(() => true), false, false]);
  expect(result).toMatchObject({ status: 'failed', failure: null });
  const summary = formatSummary(result);
  expect(summary).toMatch(/^b: stalled +== 42 ms +42 ms +passed$/m);
  expect(summary).toMatch(/^peakMemory +< 1 MiB +[\d.]+ .iB +FAILED$/m);
  expect(summary).toMatch(/^FAILED 2 of 14 thresholds/m);
  expect(summary).toMatch(/The host refused .* of b with QUOTA_EXCEEDED/);
});

test('a refusal ends the run unless a threshold judges the errors of its class', async () => {
  const host = fakeHost(() => ({ put: () => Promise.reject(new ShardhostError('QUOTA_EXCEEDED', 'full')) }));
  const reader = { name: 'b', keys: 1, mix: { get: 1 } };
  const result = await runWhole(host, {
    duration: '1m',
    tenants: [tenants, reader],
    thresholds: ['b: errors < 9'],
  });
  expect(result.failure).toMatchObject({ tenant: 'a', code: 'QUOTA_EXCEEDED' });
  expect(result.limitedBy).toMatchObject([{ cause: 'QUOTA_EXCEEDED', settings: ['limits.disk'] }]);
});

test('an interrupted run ends although a call never does', async () => {
  const controller = new AbortController();
  const host = fakeHost(() => ({
    put: () => new Promise(() => setImmediate().then(() => controller.abort())),
  }));
  const result = await runWhole(
    host,
    { duration: '1h', tenants: [tenants], thresholds: ['max < 0'] },
    controller,
  );
  expect(result).toMatchObject({ status: 'interrupted', thresholds: [{ passed: false }] });
});

test('a comparison has both figures and their change, and a name stays text', async () => {
  const result = await runWhole(fakeHost(), { duration: 5, tenants: [{ ...tenants, name: 'a\x1b[2J\n' }] });
  const named = (name, operationsPerSecond, p99Ms) => ({
    name,
    result: { ...result, classes: [{ ...result.classes[0], operationsPerSecond, p99Ms }] },
  });
  const text = formatComparison(named('small.json', 1000, 8), named('large.json', 3000, 2));
  expect(text).toMatch(/^ +small\.json +large\.json +Change$/m);
  expect(text).toMatch(/^a\\u001b\[2J\\u000a: per second +1,000 +3,000 +×3$/m);
  expect(text).toMatch(/: p99 +8\.00 ms +2\.00 ms +-75%$/m);
  expect(text).toMatch(/^What limited the run with large\.json$/m);
  expect(text + formatSummary(result)).not.toContain('\x1b');
});
