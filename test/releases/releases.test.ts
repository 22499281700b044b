import { cpSync } from 'node:fs';
import { expect, test } from 'vitest';
import { verifyShards } from '../../dist/shards/repair.js';
import { newFolder, testHost } from '../support/hosts.js';
import { modelOf, SMALL } from './contents.js';

const NAMES = ['created', 'declared'];

async function expectHolds(shard, model) {
  expect(await shard.getMany([...model.keys()])).toEqual([...model.values()]);
  const rows = [...model].filter(([, value]) => value !== undefined).sort(([a], [b]) => (a < b ? -1 : 1));
  expect(await shard.iterator().all()).toEqual(rows);
}

test.each(['150af3e'])('a host stored by %s opens whole, and takes the newer features', async (release) => {
  const dir = newFolder();
  cpSync(new URL(release, import.meta.url), dir, { recursive: true });
  const config = { dir, workers: 1, shards: { declared: SMALL } };
  const sound = NAMES.map((name) => ({ name, problems: [], warnings: [] }));
  expect(await verifyShards(config)).toMatchObject(sound);
  const models = Object.fromEntries(NAMES.map((name) => [name, modelOf(name)]));

  const newer = { ...config, defaults: { mergeOperator: 'stringappend', walDir: newFolder() } };
  const first = await testHost(config);
  expect(first.listShards()).toEqual(NAMES);
  for (const name of NAMES) await expectHolds(first.shard(name), models[name]);
  for (const { levels } of Object.values((await first.stats()).shards))
    expect(levels.filter(({ files }) => files > 0).length).toBeGreaterThan(1);
  await first.close();

  const second = await testHost(newer);
  for (const [name, model] of Object.entries(models)) {
    const shard = second.shard(name);
    await shard.merge('key0001', 'more');
    model.set('key0001', `${model.get('key0001')},more`);
    await shard.deleteRange('key01', 'key02');
    for (const key of model.keys()) if (key.startsWith('key01')) model.set(key, undefined);
    await shard.createFamily('timed', { timestamps: true });
    await shard.family('timed').put('key', name, { timestamp: 5n });
    const transaction = await shard.beginTransaction({ name: 'open' });
    await transaction.put('key0002', 'prepared');
    await transaction.prepare();
    await expectHolds(shard, model);
  }
  await second.batch(NAMES.map((shard) => ({ shard, type: 'put', key: 'both', value: 'yes' })));
  await second.close();
  expect(await verifyShards(newer)).toMatchObject(sound);

  const third = await testHost(newer);
  for (const [name, model] of Object.entries(models)) {
    const shard = third.shard(name);
    await (await shard.preparedTransactions())[0].commit();
    await shard.compact();
    await expectHolds(shard, model.set('both', 'yes').set('key0002', 'prepared'));
    expect(await shard.family('timed').get('key', { timestamp: 5n })).toBe(name);
  }
  // Its options from createShard still hold: with them, this little data makes several tables.
  expect((await third.stats()).shards.created.levels.at(-1).files).toBeGreaterThan(1);
});
