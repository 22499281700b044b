import fc from 'fast-check';
import { expect, test } from 'vitest';
import { openHost } from '../../dist/shards/index.js';
import { newFolder, TINY } from '../support/hosts.js';

const NAMES = ['a', 'b', 'c', 'd'];
const ENCODINGS = { keyEncoding: 'buffer', valueEncoding: 'buffer' };

// Keys and values are hex, which sorts as the bytes do. Few letters make keys collide and share prefixes.
const key = fc
  .array(fc.constantFrom('00', '01', '61', '62', 'fe', 'ff'), { maxLength: 4 })
  .map((bytes) => bytes.join(''));
const value = fc
  .tuple(fc.uint8Array({ maxLength: 6 }), fc.oneof({ weight: 20, arbitrary: fc.nat(40) }, fc.nat(3000)))
  .map(([bytes, repeats]) => Buffer.from(bytes).toString('hex').repeat(repeats));
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const range = fc.record(
  {
    gt: maybe(key),
    gte: maybe(key),
    lt: maybe(key),
    lte: maybe(key),
    prefix: maybe(key.map((hex) => hex.slice(0, 2))),
    reverse: fc.boolean(),
    limit: maybe(fc.nat(60)),
  },
  { requiredKeys: [] },
);
const step = (weight, kind, fields = {}) => ({
  weight,
  arbitrary: fc.record({
    kind: fc.constant(kind),
    shard: fc.constantFrom(...NAMES),
    pick: fc.nat(),
    isAwaited: fc.boolean(),
    ...fields,
  }),
});
const steps = fc.array(
  fc.oneof(
    step(60, 'put', { key, value }),
    step(20, 'del', { key }),
    step(40, 'batch', {
      entries: fc.array(fc.tuple(key, fc.option(value, { nil: undefined })), { maxLength: 30, size: 'max' }),
    }),
    step(30, 'get', { key }),
    step(10, 'getMany', { keys: fc.array(key) }),
    step(20, 'scan', { range }),
    step(8, 'openIterator', { range }),
    step(25, 'advance', {
      count: fc.integer({ min: 1, max: 8 }),
      seek: fc.option(key, { nil: undefined, freq: 2 }),
    }),
    step(6, 'snapshot'),
    step(3, 'closeSnapshot'),
    step(4, 'flush'),
    step(2, 'compact'),
    step(3, 'tune', {
      capacity: fc.constantFrom('1MiB', '20MiB'),
      options: fc.record({
        group: fc.constantFrom('g', null),
        wal: fc.constantFrom('buffered', 'none', 'sync'),
      }),
    }),
    step(1, 'reopen'),
  ),
  { minLength: 200, maxLength: 500, size: 'max' },
);
const shardOptions = fc.record({
  wal: fc.constantFrom('buffered', 'none', 'sync'),
  compression: fc.constantFrom('lz4', 'none'),
  bloomBitsPerKey: fc.constantFrom(10, 0, 2),
  blockSize: fc.constantFrom(256, 64, 4096),
});
const resources = fc.record({
  blockCache: fc.record({ capacity: fc.constant('1MiB'), policy: fc.constantFrom('lru', 'clock') }),
  writeBufferManager: fc.record({ limit: fc.constantFrom('512KiB', '64KiB'), chargeToCache: fc.boolean() }),
  compactionPool: fc.record({ threads: fc.constantFrom(2, 1) }),
  // The lower limit leaves each worker one open engine, so shards close and reopen under their readers.
  openFiles: fc.record({ limit: fc.constantFrom(1024, 32) }),
});

const bytes = (hex) => (hex === undefined ? undefined : Buffer.from(hex, 'hex'));
const hex = (found) => (Array.isArray(found) ? found.map(hex) : found?.toString('hex'));

function isInRange(candidate, { gt, gte, lt, lte, prefix = '' }) {
  const isAbove = gte === undefined ? gt === undefined || candidate > gt : candidate >= gte;
  const isBelow = lte === undefined ? lt === undefined || candidate < lt : candidate <= lte;
  return isAbove && isBelow && candidate.startsWith(prefix);
}

function rowsOf(map, options) {
  const rows = [...map]
    .filter(([candidate]) => isInRange(candidate, options))
    .sort(([a], [b]) => (a < b ? -1 : 1));
  return options.reverse ? rows.reverse() : rows;
}

/** Makes each call on the host and on sorted maps, and expects of each what the maps say at that call. */
class Run {
  maps = new Map(NAMES.map((name) => [name, new Map()]));
  snapshots = [];
  iterators = [];
  work = { flushes: 0, compactions: 0, reopens: 0 };
  checks = [];

  constructor(config) {
    this.config = config;
  }

  async apply(command) {
    const shard = this.host.shard(command.shard, ENCODINGS);
    const check = this[command.kind](command, shard, this.maps.get(command.shard));
    check.catch(() => {});
    this.checks.push(check);
    if (command.isAwaited || ['snapshot', 'reopen'].includes(command.kind)) await check;
  }

  /** Half of the reads go through a snapshot, if the shard has one. */
  viewOf({ shard, pick }, map) {
    const held = this.snapshots.filter((snapshot) => snapshot.shard === shard);
    return held[pick % (2 * held.length)] ?? { map, snapshot: undefined };
  }

  optionsOf({ gt, gte, lt, lte, prefix, ...others }, snapshot) {
    return {
      ...others,
      gt: bytes(gt),
      gte: bytes(gte),
      lt: bytes(lt),
      lte: bytes(lte),
      prefix: bytes(prefix),
      snapshot,
    };
  }

  put(command, shard, map) {
    map.set(command.key, command.value);
    return shard.put(bytes(command.key), bytes(command.value));
  }

  del(command, shard, map) {
    map.delete(command.key);
    return shard.del(bytes(command.key));
  }

  batch({ entries }, shard, map) {
    for (const [k, v] of entries) v === undefined ? map.delete(k) : map.set(k, v);
    return shard.batch(
      entries.map(([k, v]) => ({ type: v === undefined ? 'del' : 'put', key: bytes(k), value: bytes(v) })),
    );
  }

  async get(command, shard, current) {
    const { map, snapshot } = this.viewOf(command, current);
    const expected = [map.get(command.key), map.has(command.key)];
    const [found, has] = await Promise.all([
      shard.get(bytes(command.key), { snapshot }),
      shard.has(bytes(command.key), { snapshot }),
    ]);
    expect([hex(found), has]).toEqual(expected);
  }

  async getMany(command, shard, current) {
    const { map, snapshot } = this.viewOf(command, current);
    const expected = command.keys.map((k) => map.get(k));
    expect(hex(await shard.getMany(command.keys.map(bytes), { snapshot }))).toEqual(expected);
  }

  async scan(command, shard, current) {
    const { map, snapshot } = this.viewOf(command, current);
    const rows = rowsOf(map, command.range).slice(0, command.range.limit);
    const options = this.optionsOf(command.range, snapshot);
    const found = await Promise.all(
      ['iterator', 'keys', 'values'].map((method) => shard[method](options).all()),
    );
    expect(hex(found)).toEqual([rows, rows.map(([k]) => k), rows.map(([, v]) => v)]);
  }

  async openIterator(command, shard, current) {
    const { map, snapshot } = this.viewOf(command, current);
    const rows = rowsOf(map, command.range);
    const iterator = shard.iterator(this.optionsOf(command.range, snapshot));
    this.iterators.push({
      iterator,
      range: command.range,
      rows,
      ahead: rows,
      left: command.range.limit ?? Infinity,
    });
  }

  async advance({ pick, count, seek }) {
    const open = this.iterators[pick % this.iterators.length];
    if (open === undefined) return;
    if (seek !== undefined) {
      open.iterator.seek(bytes(seek));
      const isAhead = ([k]) => (open.range.reverse ? k <= seek : k >= seek);
      open.ahead = isInRange(seek, open.range) ? open.rows.filter(isAhead) : [];
    }
    const expected = open.ahead.slice(0, Math.min(count, open.left));
    open.ahead = open.ahead.slice(expected.length);
    open.left -= expected.length;
    if (count === 1) expect(hex(await open.iterator.next())).toEqual(expected[0]);
    else expect(hex(await open.iterator.nextv(count))).toEqual(expected);
  }

  async snapshot(command, shard, map) {
    this.snapshots.push({ shard: command.shard, map: new Map(map), snapshot: await shard.snapshot() });
  }

  async closeSnapshot({ pick }) {
    await this.snapshots.splice(pick % this.snapshots.length, 1)[0]?.snapshot.close();
  }

  flush(_command, shard) {
    return shard.flush();
  }

  compact(_command, shard) {
    return shard.compact();
  }

  tune({ shard, capacity, options }) {
    const groups = { g: { resources: { blockCache: { capacity: '128KiB' } } } };
    return this.host.tune({ resources: { blockCache: { capacity } }, groups, shards: { [shard]: options } });
  }

  async reopen() {
    for (const { flushes, compactions } of Object.values((await this.host.stats()).shards)) {
      this.work.flushes += flushes;
      this.work.compactions += compactions;
    }
    await this.host.close();
    await Promise.all(this.checks.slice(0, -1));
    this.snapshots = [];
    this.iterators = [];
    this.work.reopens++;
    this.host = await openHost(this.config);
  }
}

test('the public API agrees with sorted maps through flushes, compactions and reopens', async () => {
  const total = { flushes: 0, compactions: 0, reopens: 0 };
  const property = fc.asyncProperty(
    resources,
    fc.tuple(...NAMES.map(() => shardOptions)),
    steps,
    async (limits, options, commands) => {
      const shards = Object.fromEntries(NAMES.map((name, index) => [name, options[index]]));
      const run = new Run({
        dir: newFolder(),
        workers: 2,
        log: { level: 'error' },
        resources: limits,
        defaults: TINY,
        shards,
      });
      run.host = await openHost(run.config);
      try {
        const everything = NAMES.map((shard) => ({ kind: 'scan', shard, pick: 0, range: {} }));
        for (const command of [...commands, { kind: 'reopen', shard: 'a' }, ...everything])
          await run.apply(command);
        await Promise.all(run.checks);
      } finally {
        await run.host.close();
      }
      for (const kind of Object.keys(total)) total[kind] += run.work[kind];
    },
  );
  const { MODEL_SEED = 20, MODEL_RUNS = 8 } = process.env;
  await fc.assert(property, { seed: Number(MODEL_SEED), numRuns: Number(MODEL_RUNS), endOnFailure: true });
  expect(total.flushes).toBeGreaterThan(150);
  expect(total.compactions).toBeGreaterThan(30);
  expect(total.reopens).toBeGreaterThan(Number(MODEL_RUNS));
});
