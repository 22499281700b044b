import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parse } from 'jsonc-parser';
import { expect, test } from 'vitest';
import { loadHostConfig } from '../../dist/config/host-config.js';
import { newFolder } from '../support/hosts.js';
import { configured, shardhost } from './in-process.js';

test.each('init check schema stats get put del scan export import compact verify salvage'.split(' '))(
  '%s has help with an example and --json',
  async (name) => {
    const { status, stdout } = await shardhost([name, '--help']);
    expect(status).toBe(0);
    expect(stdout).toMatch(new RegExp(`--json[^]*Examples:\n  shardhost ${name}`));
  },
);

test('init writes a starter that is valid, also with its suggestions, and never overwrites', async () => {
  const folder = newFolder();
  const file = join(folder, 'host.json');
  expect(JSON.parse((await shardhost(['init', file, '--json'])).stdout)).toEqual({ file });
  const text = readFileSync(file, 'utf8');
  expect(existsSync(resolve(folder, decodeURIComponent(parse(text).$schema)))).toBe(true);
  expect(await loadHostConfig(file)).toMatchObject({ dir: join(folder, 'data'), warnings: [] });

  const edited = text.replaceAll('// "', '"');
  writeFileSync(file, edited);
  expect(await loadHostConfig(file)).toMatchObject({ monitor: { port: 9464 }, warnings: [] });
  expect(await shardhost(['init', file])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('exists'),
  });
  expect(readFileSync(file, 'utf8')).toBe(edited);
  expect((await shardhost(['init', join(folder, 'no', 'host.json')])).stderr).toContain(
    'folder does not exist',
  );
  expect(JSON.parse((await shardhost(['init', '-', '--json'])).stdout).dir).toBe('./data');
});

test('check prints a complete config that checks as itself, and creates nothing', async () => {
  const { folder, file } = configured({
    resources: { blockCache: { capacity: '16MiB' } },
    groups: { free: {} },
    defaults: { compression: 'zstd', families: { f: { blockSize: '1KiB' } } },
    shards: { ['__proto__']: { path: 'old', group: 'free', bloomBitsPerKey: 7 } },
    monitor: {},
  });
  const first = await shardhost(['check', file]);
  const complete = JSON.parse(first.stdout);
  expect(complete).toMatchObject({
    resources: { writeBufferManager: { limit: 8 * 2 ** 20, chargeToCache: true } },
    groups: { free: { resources: { disk: { limit: null } } } },
    defaults: { wal: 'buffered', compression: 'zstd' },
    monitor: { port: 9464 },
  });
  expect(Object.values(complete.shards)).toMatchObject([
    { path: join(folder, 'old'), wal: 'buffered', families: { f: { blockSize: 1024, bloomBitsPerKey: 7 } } },
  ]);
  writeFileSync(file, first.stdout);
  expect(await shardhost(['check', file, '--json'])).toEqual({ status: 0, stdout: first.stdout, stderr: '' });
  expect(readdirSync(folder)).toEqual(['host.json']);
});

test('check warns of contradictions, and refuses an invalid config with harmless text', async () => {
  const { file } = configured({ shards: { s: { limits: { cache: '1GiB' } } } });
  expect(await shardhost(['check', file])).toMatchObject({
    status: 0,
    stderr: expect.stringContaining(`warning: ${file}:1: shards.s.limits.cache: 1 GiB is more than`),
  });
  writeFileSync(file, '{"dir": "d",\n"workers": "\u009b\u202e"}');
  const { status, stdout, stderr } = await shardhost(['check', file, '--json']);
  expect([status, JSON.parse(stdout).error.code]).toEqual([2, 'CONFIG_INVALID']);
  expect(stderr).toContain(':2: workers: found "\\u009b\\u202e"');
  expect(stdout).not.toMatch(/[\u009b\u202e]/);
});
