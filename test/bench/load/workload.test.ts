import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { BUILT_IN_WORKLOAD } from '../../../dist/bench/load/built-in.js';
import { runningTenants } from '../../../dist/bench/load/phases.js';
import { findWorkload, PRESETS } from '../../../dist/bench/load/presets.js';
import { loadWorkload, overridden } from '../../../dist/bench/load/workload.js';

const pathOf = (path) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));

test('the built-in workload, the example and the one in the manual are valid', async () => {
  const manual = readFileSync(pathOf('docs/load-testing.md'), 'utf8');
  await loadWorkload(BUILT_IN_WORKLOAD);
  await loadWorkload(pathOf('bench/examples/workload.json'));
  await loadWorkload(JSON.parse(/```json\n(.*?)```/s.exec(manual)[1]));
});

test('only a name is required, and numbers may have units or quotes', async () => {
  const workload = await loadWorkload({
    tenants: [{ name: 'a' }, { name: 'b', valueSize: '1KiB', rate: '0.5' }],
  });
  expect(workload).toMatchObject({
    duration: 10_000,
    tenants: [
      { count: 1, mix: { get: 1, put: 1, del: 0 }, valueSize: 100, maxValueSize: 100 },
      { valueSize: 1024, maxValueSize: 1024, rate: 0.5 },
    ],
  });
});

test.each([
  ['at least 1 item', []],
  ['not both', [{ name: 'a', rate: 1, concurrency: 1 }]],
  ['a weight above 0', [{ name: 'a', mix: {} }]],
  ['did you mean "get"', [{ name: 'a', mix: { gte: 1 } }]],
  ['a whole number', [{ name: 'a', count: 'many' }]],
  ['at least valueSize', [{ name: 'a', valueSize: 200, maxValueSize: 100 }]],
  ['valueSize.max: found 1; expected at least min', [{ name: 'a', valueSize: { min: 2, max: 1 } }]],
  ['valueSize[0].size: found "big"', [{ name: 'a', valueSize: [{ size: 'big' }] }]],
  ['only beside a single valueSize', [{ name: 'a', valueSize: [{ size: 1 }], maxValueSize: 9 }]],
  ['at most 512 MiB', [{ name: 'a', valueSize: '100MiB', mix: { batch: 1 } }]],
  ['a path is allowed only', [{ name: 'a', options: { path: '/data' } }]],
  ['1024 bytes', [{ name: 'a'.repeat(1024), count: 2 }]],
  ['already uses the name "a-2"', [{ name: 'a', count: 2 }, { name: 'a-2' }]],
])('refuses with "%s"', async (message, tenants) => {
  await expect(loadWorkload({ tenants })).rejects.toMatchObject({
    code: 'CONFIG_INVALID',
    message: expect.stringContaining(message),
  });
});

test.each([
  ['expected a condition such as', { thresholds: ['p99 = 5'] }],
  ['did you mean "throughput"', { thresholds: ['thruput > 5'] }],
  ['expected a metric', { thresholds: ['p101 < 5'] }],
  ['expected a time such as 10ms', { thresholds: ['p99 < 5MiB'] }],
  ['expected a percentage', { thresholds: ['errorRate < 0.01'] }],
  ['expected no class', { thresholds: ['users: peakMemory < 1GiB'] }],
  ['thresholds[0]: found "user: p99 < 5"; expected the name of a class', { thresholds: ['user: p99 < 5'] }],
  ['over the whole run', { phases: [{ duration: 1, thresholds: ['errors < 1'] }] }],
  ['none beside phases', { duration: 1, phases: [{ duration: 1 }] }],
  ['phases[0].duration: found nothing', { phases: [{}] }],
  ['did you mean "users"', { phases: [{ duration: 1, start: ['user'] }] }],
  ['not both', { phases: [{ duration: 1, start: ['users'], stop: ['users'] }] }],
  ['tune.shards.other', { phases: [{ duration: 1, tune: { shards: { other: {} } } }] }],
  ['keeps its logs', { phases: [{ duration: 1, tune: { shards: { users: { walDir: 'logs' } } } }] }],
  [
    'what the stored data means',
    { phases: [{ duration: 1, tune: { shards: { users: { timestamps: true } } } }] },
  ],
])('refuses a threshold or a phase with "%s"', async (message, fields) => {
  await expect(loadWorkload({ tenants: [{ name: 'users' }], ...fields })).rejects.toThrow(message);
});

test('a tenant runs from the beginning unless it is first named in a start', async () => {
  const { phases, tenants } = await loadWorkload({
    tenants: [{ name: 'a' }, { name: 'b' }, { name: 'c' }],
    phases: [{}, { start: ['b'], stop: ['c'] }, { start: ['c'], stop: ['b'] }].map((phase) => ({
      duration: 1,
      ...phase,
    })),
  });
  expect(runningTenants(phases, tenants).map((names) => [...names].sort().join(''))).toEqual([
    'ac',
    'ab',
    'ac',
  ]);
});

test('flags replace the duration and the seed, and add thresholds', async () => {
  const preset = await findWorkload('noisy-neighbour');
  const workload = overridden(preset, { duration: '24s', seed: '9', threshold: ['quiet: p99 < 1s'] });
  expect(workload).toMatchObject({
    duration: 24_000,
    seed: 9,
    phases: [{ duration: 6000 }, { duration: 14_000 }, { duration: 4000 }],
    thresholds: [{ className: 'quiet', percentile: 99, limit: 1000 }],
  });
  expect(() => overridden(preset, { threshold: ['quite: p99 < 1s'] })).toThrow(/^--threshold: .*"quiet"/);
  expect(() => overridden(preset, { duration: 'long' })).toThrow(/^--duration: found "long"/);
});

test('every preset is valid as a file would hold it, and a wrong name gets a hint', async () => {
  for (const [name, { workload }] of PRESETS)
    expect(await loadWorkload(JSON.parse(JSON.stringify(workload)))).toEqual(await findWorkload(name));
  const { tenants } = await findWorkload('thousand-tenants');
  expect(tenants.reduce((sum, { count }) => sum + count, 0)).toBe(1000);
  await expect(findWorkload('noisy-neighbor')).rejects.toThrow('did you mean "noisy-neighbour"');
});
