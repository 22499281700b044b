import { setImmediate } from 'node:timers/promises';

const resources = {
  blockCache: { capacity: 2048, used: 1024, peak: 1024, hits: 3, misses: 1 },
  writeBufferManager: { limit: 1024, used: 0, peak: 1024 },
  compactionPool: { threads: 2, running: 0, queued: 0, peak: 1 },
  compactionIo: { rate: null, bytes: 0 },
  disk: { limit: null, used: 0, reserved: 0 },
  openFiles: { limit: 32, used: 1 },
  deletion: { rate: 1024, deletedBytes: 0 },
};

/** A shard in memory, whose calls take effect at once and answer later. `spoil` replaces its methods. */
export function fakeShard(spoil = (_shard) => ({})) {
  const map = new Map();
  const sound = {
    map,
    get: (key) => setImmediate(map.get(key)),
    put: (key, value) => setImmediate(void map.set(key, value)),
    del: (key) => setImmediate(void map.delete(key)),
    batch: (writes) => Promise.all(writes.map(({ key, value }) => sound.put(key, value))),
    iterator({ gte, lt }) {
      const entries = [...map].filter(([key]) => key >= gte && key < lt).sort(([a], [b]) => (a < b ? -1 : 1));
      return { all: () => setImmediate(entries) };
    },
  };
  return { ...sound, ...spoil(sound) };
}

export function fakeHost(spoil = (_shard, _name) => ({}), shardStats = {}) {
  return {
    shard: (name) => fakeShard((sound) => spoil(sound, name)),
    stats: async () => ({ resources, groups: {}, shards: structuredClone(shardStats) }),
  };
}
