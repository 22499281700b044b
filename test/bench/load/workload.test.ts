import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { BUILT_IN_WORKLOAD } from '../../../dist/bench/load/built-in.js';
import { loadWorkload } from '../../../dist/bench/load/workload.js';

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
