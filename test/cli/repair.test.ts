import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { binary, fill, KIB, newFolder, outcomeOf, testHost } from '../support/hosts.js';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

async function twoShards() {
  const dir = newFolder();
  const file = join(newFolder(), 'host.json');
  writeFileSync(file, JSON.stringify({ dir, shards: { unused: {} } }));
  const host = await testHost({ dir });
  for (const name of ['a', 'b']) {
    await host.createShard(name, { wal: 'sync' });
    await fill(binary(host, name), 256 * KIB);
    await host.shard(name).flush();
  }
  const run = (...args) =>
    spawnSync(process.execPath, [MAIN, ...args, '--config', file], { encoding: 'utf8' });
  return { dir, host, run, path: host.shard('a').path };
}

test('verify passes sound shards, names a damaged table, and salvage saves the rest', async () => {
  const { dir, host, run, path } = await twoShards();
  expect(run('verify')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('another host has it open'),
  });
  await host.close();
  expect(run('verify')).toMatchObject({ status: 0, stdout: expect.stringContaining('"a": ok, 256 entries') });
  expect(run('verify', 'c')).toMatchObject({ status: 1, stderr: expect.stringContaining('no shard "c"') });

  const table = join(
    path,
    readdirSync(path).find((name) => name.endsWith('.sst')),
  );
  const bytes = readFileSync(table);
  bytes[100 * KIB] ^= 1;
  writeFileSync(table, bytes);
  const verified = run('verify', '--json');
  expect(verified.status).toBe(1);
  expect(JSON.parse(verified.stdout).shards.map(({ problems }) => problems)).toEqual([
    [{ code: 'CORRUPTION', message: expect.stringContaining(table) }],
    [],
    [],
  ]);
  const damaged = await testHost({ dir });
  await expect(damaged.shard('a').keys().all()).rejects.toMatchObject({
    code: 'CORRUPTION',
    message: expect.stringContaining(`shard "a": table ${table}`),
  });
  expect((await damaged.stats()).shards.a.error.code).toBe('CORRUPTION');
  await damaged.close();

  const salvaged = JSON.parse(run('salvage', 'a', '--json').stdout);
  expect(salvaged.entries).toBe(253);
  expect(existsSync(join(salvaged.damagedPath, 'CURRENT'))).toBe(true);
  expect(run('verify').status).toBe(0);
  expect(await (await testHost({ dir })).shard('a').keys().all()).toHaveLength(253);
});

test('a shard without CURRENT and without its record is refused, found by verify, and salvaged whole', async () => {
  const { dir, host, run, path } = await twoShards();
  await host.close();
  rmSync(join(path, 'CURRENT'));
  const damaged = await testHost({ dir });
  expect(await outcomeOf(damaged.shard('a').get('k'))).toBe('CORRUPTION');
  await damaged.close();
  rmSync(join(path, 'SHARDHOST'));
  expect(run('verify')).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/SHARDHOST is missing.*CURRENT/s),
  });
  expect(run('salvage', 'a').status).toBe(0);
  expect(await (await testHost({ dir })).shard('a').keys().all()).toHaveLength(256);
});
