import type { HostConfigInput } from '../../shards/index.js';
import type { WorkloadInput } from './workload.js';

/** Far less than the built-in workload's data, so that every controller has work to do. */
export const BUILT_IN_RESOURCES: HostConfigInput['resources'] = {
  blockCache: { capacity: '32MiB' },
  writeBufferManager: { limit: '16MiB' },
  compactionPool: { threads: 2 },
  deletion: { rate: '64MiB/s' },
};

export const BUILT_IN_WORKLOAD: WorkloadInput = {
  duration: '12s',
  tenants: [
    {
      name: 'checkout',
      keys: 10_000,
      valueSize: 300,
      mix: { get: 7, put: 3 },
      distribution: 'zipf',
      rate: 1000,
      options: { priority: 'high' },
    },
    {
      name: 'catalog',
      keys: 60_000,
      valueSize: 200,
      maxValueSize: 1000,
      mix: { get: 19, put: 1 },
      concurrency: 32,
    },
    {
      name: 'sessions',
      keys: 50_000,
      mix: { get: 5, put: 4, del: 1 },
      distribution: 'zipf',
      concurrency: 64,
    },
    {
      name: 'ingest',
      keys: 40_000,
      preload: false,
      valueSize: 500,
      mix: { batch: 9, get: 1 },
      concurrency: 2,
      options: { priority: 'low' },
    },
    { name: 'reports', keys: 20_000, valueSize: 200, mix: { scan: 4, put: 1 }, scanLength: 100, rate: 100 },
    { name: 'trial', count: 4, keys: 500, mix: { get: 6, put: 3, del: 1 }, rate: 50 },
  ],
};
