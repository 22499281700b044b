import { expect, test } from 'vitest';
import { scratchHostConfig } from '../../../dist/bench/load/scratch-host.js';
import { loadWorkload } from '../../../dist/bench/load/workload.js';
import { loadHostConfig } from '../../../dist/config/host-config.js';

test("options come from the shard's entry, then the workload, then the defaults, and a path never does", async () => {
  const config = await loadHostConfig({
    dir: '/data',
    workers: 3,
    resources: { blockCache: { capacity: '8MiB' } },
    groups: { free: { resources: { compactionIo: { rate: '1MiB/s' } } } },
    defaults: { group: 'free', priority: 'normal', wal: 'sync', compression: 'none' },
    shards: { users: { path: '/elsewhere', priority: 'high' }, other: {} },
  });
  const workload = await loadWorkload({
    tenants: [{ name: 'users', options: { priority: 'low', wal: 'none' } }],
  });
  const scratch = scratchHostConfig('/scratch', workload, config);
  expect(scratch).toMatchObject({ dir: '/scratch', workers: 3 });
  expect(Object.keys(scratch.shards)).toEqual(['users']);
  expect(scratch.shards.users).toMatchObject({ priority: 'high', wal: 'none', compression: 'none' });
  expect(JSON.stringify(scratch)).not.toMatch(/\/data|\/elsewhere/);
  const { resources, groups } = await loadHostConfig(scratch);
  expect({ resources, groups }).toEqual({ resources: config.resources, groups: config.groups });
});
