// Random options and batches for a trial, and what a list of batches must leave behind.

/** A family that is never written to, so that its merge operator can change. */
export const SPARE = 'spare';
export const WAL_DIRS = [null, '/logs/a', '/logs/b'];

/** One family, with puts and deletes. */
export function randomSettings(random, wal = random.pick(['sync', 'buffered', 'none'])) {
  return {
    options: {
      wal,
      writeBufferSize: random.pick([1024, 2048, 4096]),
      compaction: { targetFileSize: random.pick([1024, 4096]), levelBaseSize: random.pick([2048, 8192]) },
      compression: random.pick(['lz4', 'none']),
      blockSize: random.pick([128, 256, 1024]),
      bloomBitsPerKey: random.pick([0, 10, 10]),
    },
    largestWriteBytes: random.pick([4096, 1 << 20]),
    keys: random.pick([10, 60, 300]),
    keyPadding: random.pick([0, 0, 0, 200]),
  };
}

export function randomFamily(random) {
  return {
    writeBufferSize: random.pick([1024, 2048, 16384]),
    memtable: random.pick(['skipList', 'hashSkipList', 'hashLinkList', 'vector']),
    prefixLength: 4,
    compaction: {
      style: random.pick(['leveled', 'universal', 'fifo']),
      dynamicLevels: random.fraction() < 0.5,
    },
    compression: random.pick(['none', 'lz4', 'snappy', 'zlib', 'zstd']),
    partitioned: random.fraction() < 0.3,
    timestamps: random.fraction() < 0.3,
  };
}

/** Adds families, merges and range deletions. One family fills slowly, and so keeps older logs in use. */
export function withFeatures(settings, random) {
  const options = {
    ...settings.options,
    ...randomFamily(random),
    mergeOperator: 'stringappend',
    maxTotalWalSize: random.pick([null, null, 4096]),
    totalWriteBufferSize: random.pick([null, null, 16384]),
    families: {
      quick: { ...randomFamily(random), writeBufferSize: 1024 },
      slow: { ...randomFamily(random), writeBufferSize: 1 << 16 },
      [SPARE]: { timestamps: false },
    },
  };
  return { ...settings, options, hasFeatures: true };
}

/** Entries as `LoneEngine.write` takes them. */
export function randomBatch(random, { keys, keyPadding, hasFeatures }, families, time) {
  const randomKey = () => `key${random.between(1, keys)}${'.'.repeat(keyPadding)}`;
  return Array.from({ length: random.between(2, 4) }, () => {
    const key = randomKey();
    const repeats = random.fraction() < 0.015 ? random.pick([200, 2500]) : random.between(0, 10);
    const value = random.fraction() < 0.2 ? undefined : String(random.fraction()).repeat(repeats);
    if (!hasFeatures) return [key, value];
    const place = { family: random.pick(families), time };
    const choice = random.fraction();
    if (choice < 0.05) return [key, randomKey(), { ...place, type: 'range' }];
    return choice < 0.45 ? [key, `+${time}`, { ...place, type: 'merge' }] : [key, value, place];
  });
}

export function familyOf([, , place]) {
  return place?.family ?? 'default';
}

/** The sorted entries that `batches` leave in a family, as of a time. Times must rise for each key. */
export function contentsOf(batches, family = 'default', asOf = Number.POSITIVE_INFINITY) {
  const model = new Map();
  for (const entry of batches.flat()) {
    const [key, value, { type, time = 0 } = {}] = entry;
    if (familyOf(entry) !== family || time > asOf) continue;
    if (type === 'range') {
      for (const other of model.keys()) if (other >= key && other < value) model.delete(other);
    } else if (value === undefined) model.delete(key);
    else model.set(key, type === 'merge' && model.has(key) ? `${model.get(key)},${value}` : value);
  }
  return [...model].sort(([a], [b]) => (a < b ? -1 : 1));
}
