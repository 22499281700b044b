// Verify and salvage on a host's shard with every feature in its tables and in its log.
import { cpSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { salvageShard, verifyShards } from '../../../dist/shards/repair.js';
import { NodeFileSystem } from '../../../dist/src/io/node-file-system.js';
import { readManifest } from '../../../dist/src/manifest/read-manifest.js';
import { keyOf, newFolder, TINY, testHost } from '../../support/hosts.js';
import { SeededRandom } from '../../support/seeded-random.js';

const TIMES = [20n, 35n, undefined];

async function writeRound(shard, random) {
  const writes = [];
  for (let count = 0; count < 150; count++) {
    const name = random.pick(['default', 'lists', 'timed', 'dropped']);
    const options = name === 'timed' ? { timestamp: BigInt(random.between(20, 50)) } : {};
    const at = random.between(0, 60);
    const method = random.pick(['put', 'put', 'merge', 'merge', 'merge', 'del', 'deleteRange']);
    const second = { del: [], deleteRange: [keyOf(at + 3)] }[method] ?? [`${count}`.repeat(10)];
    writes.push(shard.family(name)[method](keyOf(at), ...second, options));
  }
  await Promise.all(writes);
}

async function contentsOf(shard) {
  const timed = TIMES.map((timestamp) => shard.family('timed').iterator({ timestamp }).all());
  const plain = ['default', 'lists'].map((name) => shard.family(name).iterator().all());
  return Promise.all([shard.listFamilies(), ...plain, ...timed]);
}

function settingsOf(path) {
  const { families } = readManifest(new NodeFileSystem(), path).state;
  return [...families.values()].map(({ storedName, settings, historyFloor }) => [
    storedName,
    settings,
    historyFloor,
  ]);
}

test('a shard with every feature is sound, and is salvaged whole, with its manifest damaged too', async () => {
  const root = newFolder();
  const options = { ...TINY, writeBufferSize: '8KiB', mergeOperator: 'stringappend' };
  const configOf = (name) => ({
    dir: join(root, name),
    workers: 1,
    defaults: { walDir: join(root, name, 'wal') },
  });
  const host = await testHost(configOf('first'));
  await host.createShard('s', options);
  const shard = host.shard('s');
  await shard.createFamily('dropped');
  await shard.createFamily('lists', { mergeOperator: 'max', partitioned: true });
  await shard.createFamily('timed', { timestamps: true });
  await shard.family('timed').trimHistory(20n);
  const random = new SeededRandom(1);
  for (let round = 0; round < 4; round++) {
    await shard.flush();
    await shard.snapshot();
    await writeRound(shard, random);
  }
  await shard.dropFamily('dropped');
  const transaction = await shard.beginTransaction({ name: 'open' });
  await transaction.put('undecided', 'value');
  await transaction.prepare();
  const expected = await contentsOf(shard);
  await host.close();
  const settings = settingsOf(shard.path);
  // The logs are then found only through walDir.
  renameSync(join(root, 'first'), join(root, 'original'));

  const damages = {
    sound() {},
    unnamed: (path) => rmSync(join(path, 'CURRENT')),
    altered(path) {
      const manifest = join(path, readFileSync(join(path, 'CURRENT'), 'utf8').trim());
      writeFileSync(manifest, readFileSync(manifest).fill(0xff, 0, 4));
    },
  };
  for (const [name, damage] of Object.entries(damages)) {
    const config = configOf(name);
    cpSync(join(root, 'original'), config.dir, { recursive: true });
    damage(join(config.dir, 'shards', readdirSync(join(config.dir, 'shards'))[0]));
    const [{ problems }] = await verifyShards(config);
    expect(problems.map(({ code }) => code)).toEqual(name === 'sound' ? [] : ['CORRUPTION']);

    const { path, losses } = await salvageShard(config, 's');
    expect(losses.at(-1)).toContain('"open" was left out');
    expect(losses.length > 1).toBe(name !== 'sound');
    expect(await verifyShards(config)).toMatchObject([{ problems: [], warnings: [] }]);
    expect(settingsOf(path).slice(1)).toEqual(settings.slice(1));
    const reopened = await testHost(config);
    expect(await contentsOf(reopened.shard('s'))).toEqual(expected);
    await reopened.close();
  }
});
