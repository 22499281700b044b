// Gets that arrive together are looked for together, and filters are probed where they were last seen.
import { deepStrictEqual } from 'node:assert';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { NODES_PER_SLICE } from '../../dist/src/memtable/backlog.js';
import {
  budget,
  declared,
  fill,
  KIB,
  keyOf,
  MIB,
  namesOf,
  newFolder,
  outcomeOf,
  testHost,
  untilQuiet,
} from '../support/hosts.ts';
import { SeededRandom } from '../support/seeded-random.js';

const KEYS = Array.from({ length: 1000 }, (_, index) => keyOf(index));

/** Leaves versions of many keys in several tables and in the memtable. Gives each state, and a snapshot of it. */
async function layer(shard, random) {
  const model = new Map();
  const states = [];
  for (let round = 0; round < 4; round++) {
    if (round > 0) await shard.flush();
    const operations = KEYS.filter(() => random.fraction() < 0.3).map((key) => {
      const type = random.pick(['put', 'put', 'del', 'merge']);
      const value = `${round}${key}`;
      if (type === 'del') model.delete(key);
      else model.set(key, type === 'merge' && model.has(key) ? `${model.get(key)},${value}` : value);
      return { type, key, value };
    });
    await shard.batch(operations);
    states.push({ values: KEYS.map((key) => model.get(key)), snapshot: await shard.snapshot() });
  }
  return states;
}

test.each([{}, { bloomBitsPerKey: 1 }, { bloomBitsPerKey: 0 }, { partitioned: true }, { prefixLength: 9 }])(
  'many gets at once find what each would alone, with %j',
  async (options) => {
    const host = await testHost({
      shards: { a: { ...options, blockSize: 256, mergeOperator: 'stringappend' } },
    });
    const shard = host.shard('a');
    const states = await layer(shard, new SeededRandom(JSON.stringify(options)));
    for (const { values, snapshot } of [...states, { values: states.at(-1).values }]) {
      deepStrictEqual(await shard.getMany(KEYS, { snapshot, fillCache: false }), values);
      deepStrictEqual(await shard.getMany(KEYS, { snapshot }), values);
    }
    expect((await host.stats()).resources.blockCache.pinned).toBe(0);
  },
);

test('a damaged block fails the gets that need it, and none beside them', async () => {
  const config = { dir: newFolder(), shards: { a: { compression: 'none' } } };
  const first = await testHost(config);
  await first.shard('a').batch(KEYS.map((key) => ({ type: 'put', key, value: `value of ${key}` })));
  await first.shard('a').flush();
  const { path } = first.shard('a');
  await first.close();
  const file = join(
    path,
    readdirSync(path).find((name) => name.endsWith('.sst')),
  );
  const bytes = readFileSync(file);
  bytes[bytes.indexOf(`value of ${KEYS[500]}`)] ^= 1;
  writeFileSync(file, bytes);

  const shard = (await testHost(config)).shard('a');
  const outcomes = await Promise.all(KEYS.map((key) => outcomeOf(shard.get(key))));
  const failed = outcomes.filter((outcome) => outcome !== 'fulfilled');
  expect([outcomes[500], new Set(failed).size]).toEqual(['CORRUPTION', 1]);
  expect(failed.length).toBeLessThan(200);
});

test("a full cache takes a block at its second miss, and a newcomer's at the first", async () => {
  const host = await testHost({ resources: budget(512 * KIB, 2 * MIB), shards: declared(['old', 'new']) });
  const keys = KEYS.slice(0, 700);
  // One to a block.
  const load = async (name, loaded) => {
    await host.shard(name).batch(loaded.map((key) => ({ type: 'put', key, value: key.padEnd(3900, '.') })));
    await host.shard(name).flush();
  };
  const missesOf = async (name, read) => {
    const before = (await host.stats()).shards[name].blockReads;
    deepStrictEqual(
      (await host.shard(name).getMany(read)).map((value) => value.replaceAll('.', '')),
      read,
    );
    return (await host.stats()).shards[name].blockReads - before;
  };
  const [few, many] = [keys.slice(0, 50), keys.slice(50)];
  await load('new', few);
  await load('old', keys);
  await untilQuiet(host);
  await missesOf('old', many);
  expect(await missesOf('old', few)).toBe(50);
  expect(await missesOf('old', few)).toBeGreaterThan(40);
  // Both uses count against a scan.
  await host.shard('old').keys({ gte: many[0] }).all();
  expect(await missesOf('old', few)).toBeLessThan(10);
  expect(await missesOf('new', few)).toBe(50);
  expect(await missesOf('new', few)).toBeLessThan(10);
});

test('gets that arrive together read a block once, and count no more hits than they would alone', async () => {
  const host = await testHost({ shards: declared(['large', 'deleted']) });
  const [large, deleted] = [host.shard('large'), host.shard('deleted')];
  const keys = KEYS.slice(0, 32);
  const growthOf = async (name, figure, work) => {
    const before = (await host.stats()).shards[name][figure];
    await work();
    return (await host.stats()).shards[name][figure] - before;
  };
  await large.batch(keys.map((key) => ({ type: 'put', key, value: key.padEnd(70 * KIB) })));
  await deleted.batch(keys.map((key) => ({ type: 'put', key, value: key })));
  // It keeps compactions from dropping the deletions.
  await using _ = await deleted.snapshot();
  await deleted.batch(keys.map((key) => ({ type: 'del', key })));
  await Promise.all([large.flush(), deleted.flush()]);
  await large.getMany(keys);
  // A filter, an index page and a block each.
  expect(await growthOf('large', 'cacheHits', () => large.getMany(keys))).toBe(3 * 32);
  expect(await growthOf('deleted', 'blockReads', () => deleted.getMany(keys, { fillCache: false }))).toBe(32);
});

test('filter pages that another worker evicts and overwrites never hide a key', async () => {
  const host = await testHost({
    workers: 2,
    resources: budget(512 * KIB, MIB),
    shards: declared(['a', 'b']),
  });
  const [reader, flooder] = [host.shard('a'), host.shard('b')];
  await reader.batch(KEYS.map((key) => ({ type: 'put', key, value: key })));
  await reader.flush();
  await fill(flooder, 4 * MIB);
  for (let round = 0; round < 4; round++) {
    deepStrictEqual(await reader.getMany(KEYS), KEYS);
    // Lowering its limit takes the shard's pages out, and the scan then reuses their memory.
    await host.tune({ shards: { a: { limits: { cache: round % 2 === 0 ? KIB : null } } } });
    await flooder.values().all();
  }
  deepStrictEqual(await reader.getMany(KEYS), KEYS);
});

test('a scan that must put a memtable in order lets a neighbour go first, and keeps its own call order', async () => {
  const host = await testHost({ workers: 1, shards: declared(namesOf(2)) });
  const [scanned, neighbour] = [host.shard('s0'), host.shard('s1')];
  const count = 40 * NODES_PER_SLICE;
  await neighbour.put('k', 'v');
  await scanned.batch(
    Array.from({ length: count }, (_, index) => ({
      type: 'put',
      key: keyOf((index * 7919) % count),
      value: '',
    })),
  );
  const order = [];
  const scan = scanned
    .keys({ limit: 2 })
    .all()
    .finally(() => order.push('scan'));
  const later = scanned.del(keyOf(0));
  await neighbour.put('k', 'v');
  await neighbour.put('k', 'v');
  order.push('neighbour');
  expect([await scan, await later, order]).toEqual([[keyOf(0), keyOf(1)], undefined, ['neighbour', 'scan']]);
});
