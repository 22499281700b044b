import { expect, test } from 'vitest';
import { checkFit, scratchHostConfig } from '../../../dist/bench/load/scratch-host.js';
import { loadWorkload } from '../../../dist/bench/load/workload.js';
import { loadHostConfig } from '../../../dist/config/host-config.js';

test("options come from the shard's entry, then the workload, then the defaults, and a path never does", async () => {
  const config = await loadHostConfig({
    dir: '/data',
    workers: 3,
    remote: { url: '/elsewhere/backups' },
    monitor: { port: 1234 },
    resources: { blockCache: { capacity: '8MiB' } },
    groups: { free: { resources: { compactionIo: { rate: '1MiB/s' } } } },
    defaults: {
      group: 'free',
      priority: 'normal',
      wal: 'sync',
      compression: 'none',
      walDir: '/elsewhere/logs',
    },
    shards: { users: { path: '/elsewhere', priority: 'high' }, other: {} },
  });
  const workload = await loadWorkload({
    tenants: [{ name: 'users', options: { priority: 'low', wal: 'none' } }],
  });
  const scratch = scratchHostConfig('/scratch', workload, config);
  expect(scratch).toMatchObject({ dir: '/scratch', workers: 3, monitor: { port: 1234 } });
  expect(Object.keys(scratch.shards)).toEqual(['users']);
  expect(scratch.shards.users).toMatchObject({ priority: 'high', wal: 'none', compression: 'none' });
  expect(JSON.stringify(scratch)).not.toMatch(/\/data|\/elsewhere/);
  const { resources, groups } = await loadHostConfig(scratch);
  expect({ resources, groups }).toEqual({ resources: config.resources, groups: config.groups });
});

test('what the host would refuse later is refused before the run', async () => {
  const config = await loadHostConfig({ dir: '/data', resources: { blockCache: { capacity: '8MiB' } } });
  const check = async (options, ...tunes) => {
    const phases = tunes.map((tune) => ({ duration: 1, tune }));
    checkFit(await loadWorkload({ tenants: [{ name: 'a', options }], phases }), config, 'pair');
  };
  const join = { shards: { a: { group: 'free' } } };
  const grow = { resources: { writeBufferManager: { limit: '9MiB' } } };
  await expect(check({ group: 'free' })).rejects.toThrow('pair: tenants[0].options.group: found "free"');
  await expect(check({}, join)).rejects.toThrow('phases[0].tune.shards.a.group');
  await expect(check({}, grow)).rejects.toThrow('at most blockCache.capacity (8 MiB)');
  const room = { groups: { free: {} }, resources: { blockCache: { capacity: '16MiB' } } };
  await expect(check({}, room, join, grow)).resolves.toBeUndefined();
});
