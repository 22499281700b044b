import { expect, test } from 'vitest';
import { newFolder, testHost } from '../support/hosts.js';
import { configured, shardhost } from './in-process.js';

test('a shard is backed up, listed, pruned, restored and moved from the command line', async () => {
  const settings = { remote: { url: newFolder() }, log: { level: 'silent' } };
  const [first, second] = [configured(settings), configured(settings)];
  const json = async ({ run }, words: string) => JSON.parse((await run(`${words} --json`)).stdout);
  await first.run('put s k 1');
  const made = await first.run('backup s --json');
  expect(made.stderr).toMatch(/^Uploading: 0%.*Uploading: 100%/s);
  const { id } = JSON.parse(made.stdout);
  await first.run('put s k 2');
  expect((await first.run('release s')).stdout).toMatch(/^Released "s" as \S+\n$/);
  expect((await json(first, 'get s k')).error.code).toBe('FENCED');

  expect(await json(second, `restore s --as old --id ${id}`)).toMatchObject({
    shard: 'old',
    id,
    complete: true,
  });
  expect(await second.run('restore s --as old')).toMatchObject({ status: 1, stdout: '' });
  expect((await second.run('adopt s')).status).toBe(0);
  const running = await testHost(second.config);
  expect(await Promise.all(['old', 's'].map((name) => running.shard(name).get('k')))).toEqual(['1', '2']);

  expect((await second.run('backups s')).stdout).toContain(id);
  expect((await second.run('prune s')).status).toBe(2);
  expect((await json(second, 'prune s --keep 1')).removed).toEqual([id]);
});

test('check refuses a credential in the URL without showing it', async () => {
  const { status, stdout, stderr } = await shardhost([
    'check',
    configured({ remote: { url: 's3://id:SECRET@b' } }).file,
    '--json',
  ]);
  expect(status).toBe(2);
  expect(stderr).toContain('remote.url: expected a URL without a user');
  expect(stdout + stderr).not.toContain('SECRET');
});
