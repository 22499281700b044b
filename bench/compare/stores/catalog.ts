import type { OpenStore } from '../store.js';

/** Each is loaded on demand, so that a run's memory holds only the store that it measures. */
export const STORES = {
  shardhost: async (setup) => (await import('./shardhost.js')).openShardhost(setup),
  'rocksdb-js': async (setup) => (await import('./rocksdb-js.js')).openRocksdbJs(setup, { stalls: true }),
  'rocksdb-js-no-stall': async (setup) =>
    (await import('./rocksdb-js.js')).openRocksdbJs(setup, { stalls: false }),
  'classic-level': async (setup) => (await import('./classic-level.js')).openClassicLevel(setup),
  lmdb: async (setup) => (await import('./lmdb.js')).openLmdb(setup),
} as const satisfies Record<string, OpenStore>;

export type StoreName = keyof typeof STORES;

export function isStoreName(name: string): name is StoreName {
  return Object.hasOwn(STORES, name);
}
