import { expect, test } from 'vitest';
import { CpuMeter } from '../../../dist/bench/load/cpu-meter.js';
import { diagnose } from '../../../dist/bench/load/diagnosis/diagnose.js';
import { HostPressure, NO_PRESSURE } from '../../../dist/bench/load/host-pressure.js';
import { resolveShardOptions } from '../../../dist/config/shard-options.js';
import { fakeHost } from './fake-host.js';

const IDLE = { mean: 0.1, saturated: 0 };
const BUSY = { mean: 0.95, saturated: 0.9 };

function tenant(name, { options, ...fields } = {}) {
  const quiet = { stalledMs: {}, refusals: {}, cacheHits: 0, cacheMisses: 0, peakCacheBytes: 0, missed: 0 };
  return {
    name,
    ...quiet,
    operations: 1000,
    activeMs: 10_000,
    overrunMs: 1,
    options: resolveShardOptions(options),
    ...fields,
  };
}

function findings({
  tenants = [tenant('a')],
  rate,
  host,
  group,
  cpu,
  others = [],
  callsInFlight = 32,
  medianLatencyMs = 1,
}) {
  return diagnose({
    classes: [{ name: 'a', rate, callsInFlight, medianLatencyMs, tenants }, ...others],
    budgets: new Map([
      [null, { ...NO_PRESSURE, ...host }],
      ['free', { ...NO_PRESSURE, ...group }],
    ]),
    cpu: { cores: 4, driver: IDLE, worker: IDLE, machine: IDLE, otherPrograms: 0, ...cpu },
  });
}

const one = (fields) => [tenant('a', fields)];
const held = (reason, options) => one({ stalledMs: { [reason]: 5000 }, options });
const missing = { cacheHits: 500, cacheMisses: 500 };
const inGroup = { group: 'free' };

test.each([
  ['writeBuffer', 'resources.writeBufferManager.limit', { tenants: held('writeBuffer') }],
  [
    'writeBuffer',
    'resources.compactionIo.rate',
    { tenants: held('writeBuffer'), host: { ioAtLimit: 0.9, jobsQueued: 1 } },
  ],
  [
    'writeBuffer',
    'groups.free.resources.writeBufferManager.limit',
    { tenants: held('writeBuffer', inGroup), group: { writeBufferFull: 1 } },
  ],
  ['level0', 'resources.compactionPool.threads', { tenants: held('level0'), host: { jobsQueued: 0.9 } }],
  ['flush', 'writeBufferSize', { tenants: held('flush'), host: { jobsQueued: 0.9 }, cpu: { machine: BUSY } }],
  ['compactionDebt', 'compaction.levelBaseSize', { tenants: held('compactionDebt') }],
  [
    'compactionIo',
    'groups.free.resources.compactionIo.rate',
    { tenants: held('compactionIo', inGroup), group: { ioAtLimit: 1 } },
  ],
  [
    'compactionIo',
    'resources.compactionIo.rate',
    { tenants: held('compactionIo', inGroup), host: { ioAtLimit: 1 } },
  ],
  ['writeRate', 'limits.writeRate', { tenants: held('writeRate') }],
  ['disk', 'resources.disk.limit', { tenants: held('disk') }],
  ['openFiles', 'resources.openFiles.limit', { tenants: held('openFiles') }],
  ['lock', undefined, { tenants: held('lock') }],
  ['batch', undefined, { tenants: held('batch') }],
  ['recovery', undefined, { tenants: held('recovery') }],
  ['QUOTA_EXCEEDED', 'limits.disk', { tenants: one({ refusals: { QUOTA_EXCEEDED: 1 } }), rate: 100 }],
  [
    'QUOTA_EXCEEDED',
    'groups.free.resources.disk.limit',
    { tenants: one({ refusals: { QUOTA_EXCEEDED: 1 }, options: inGroup }) },
  ],
  ['NO_SPACE', 'resources.disk.limit', { tenants: one({ refusals: { NO_SPACE: 9 } }) }],
  ['OVERLOADED', 'concurrency', { tenants: one({ refusals: { OVERLOADED: 9 } }) }],
  ['blockCache', 'resources.blockCache.capacity', { tenants: one(missing), host: { cacheFull: 1 } }],
  [
    'blockCache',
    'limits.cache',
    { tenants: one({ ...missing, peakCacheBytes: 99, options: { limits: { cache: 100 } } }) },
  ],
  ['concurrency', 'concurrency', { tenants: one({ ...missing, stalledMs: { flush: 20 } }) }],
  ['sync', 'concurrency', { tenants: one({ options: { wal: 'sync' } }) }],
  ['workers', 'workers', { tenants: [tenant('a-1'), tenant('a-2')], cpu: { worker: BUSY } }],
  ['workers', undefined, { cpu: { worker: BUSY } }],
  ['cores', undefined, { cpu: { worker: BUSY, machine: BUSY } }],
  ['concurrency', 'concurrency', { callsInFlight: 1, cpu: { worker: BUSY, driver: BUSY } }],
  ['driver', undefined, { cpu: { driver: BUSY } }],
  ['rateMet', 'rate', { rate: 100, cpu: { driver: BUSY } }],
  ['driver', undefined, { rate: 100, cpu: { driver: BUSY }, medianLatencyMs: 900 }],
  ['rateMet', undefined, { rate: 100, medianLatencyMs: 900 }],
  ['unknown', undefined, { rate: 100, tenants: one({ missed: 500 }) }],
  ['unknown', undefined, { rate: 100, tenants: one({ overrunMs: 3000 }) }],
])('%#: blames %s and points to %s', (cause, setting, evidence) => {
  const [first] = findings(evidence);
  expect([first.cause, first.settings[0]]).toEqual([cause, setting]);
  expect(first.advice).toContain(cause === 'sync' ? 'wal' : (setting ?? ' '));
});

test('says who was held for how long, the longest first, and who got their rate', () => {
  const tenants = [{ writeRate: 8000, flush: 300 }, { writeRate: 2000 }, {}].map((stalledMs, index) =>
    tenant(`a-${index + 1}`, { stalledMs }),
  );
  const others = [{ name: 'quiet', rate: 5, callsInFlight: 0, tenants: [tenant('quiet')] }];
  expect(findings({ tenants, others }).map(({ text }) => text)).toEqual([
    "The tenant's own write rate held 2 of the 3 tenants of a for up to 8.0 s each. That is 80% of the time that a-1 ran.",
    'Waiting for flushes held a-1 for 300 ms. That is 3% of the time that a-1 ran.',
    'The offered rate was met for quiet.',
  ]);
});

test('queued jobs are a warning while they hold nobody, and a run that never began has no findings', () => {
  expect(findings({ host: { jobsQueued: 0.8 } }).map(({ cause }) => cause)).toEqual([
    'concurrency',
    'compactionPool',
  ]);
  expect(findings({ tenants: one({ activeMs: 0 }) })).toEqual([]);
});

test('pressure leaves out the preload, and measures for how long a limit was reached', async () => {
  const { resources } = await fakeHost().stats();
  const stats = (bytes, flush) => ({
    resources: { ...resources, compactionIo: { rate: 1000, bytes } },
    groups: {},
    shards: { a: { stalledMs: { flush, disk: 5 }, cacheHits: flush, cacheMisses: 0, cacheBytes: 0 } },
  });
  const pressure = new HostPressure(stats(5000, 700));
  pressure.add(1000, stats(6000, 800));
  pressure.add(4000, stats(6100, 900));
  expect(pressure.ofBudgets().get(null)).toEqual({ ...NO_PRESSURE, ioAtLimit: 0.25 });
  expect(pressure.ofShard('a')).toEqual({
    stalledMs: { flush: 200 },
    cacheHits: 200,
    cacheMisses: 0,
    peakCacheBytes: 0,
  });
  expect(pressure.withoutPreload(stats(0, 750)).shards.a.stalledMs).toEqual({ flush: 50 });
});

test('the CPU meter follows the busiest worker, and tells other programs apart', () => {
  const meter = new CpuMeter();
  meter.add({ atMs: 0, driver: 50, workers: [0, 0], process: 0, machine: 0 });
  meter.add({ atMs: 100, driver: 60, workers: [0, 100], process: 50, machine: 100 });
  meter.add({ atMs: 200, driver: 70, workers: [50, 100], process: 100, machine: 200 });
  expect(meter.use()).toMatchObject({
    driver: { mean: 0.1, saturated: 0 },
    worker: { mean: 0.75, saturated: 0.5 },
    machine: { mean: 1, saturated: 1 },
    otherPrograms: 0.5,
  });
});
