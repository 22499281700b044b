import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { openHost } from '../../dist/shards/index.js';

const main = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const users = {
  name: 'users',
  keys: 2000,
  mix: { get: 4, put: 4, del: 1, scan: 1, batch: 1 },
  concurrency: 8,
};

let root = '';
beforeEach(() => {
  root = mkdtempSync(join(tmpdir(), 'shardhost-cli-'));
  mkdirSync(join(root, 'tmp'));
  write('workload.json', {
    duration: '300ms',
    tenants: [users, { name: 'trial', count: 2, keys: 10, rate: 100 }],
  });
});
afterEach(() => rmSync(root, { recursive: true }));

function write(name, value) {
  writeFileSync(join(root, name), JSON.stringify(value));
}

async function shardhost(words, onStderr = (_text, _child) => {}) {
  const env = { ...process.env, TMPDIR: join(root, 'tmp') };
  const child = spawn(process.execPath, [main, ...words.split(' ')], { cwd: root, env });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  child.stderr.on('data', () => onStderr(output.stderr, child));
  const [status] = await once(child, 'close');
  expect(readdirSync(join(root, 'tmp'))).toEqual([]);
  return { status, ...output };
}

test('prints the tenants and the controllers, with plain progress on standard error', async () => {
  const { status, stdout, stderr } = await shardhost('load workload.json');
  expect(status, stderr).toBe(0);
  for (const start of [
    'users',
    'trial-2',
    'Block cache',
    'Write buffer',
    'Compaction pool',
    'Deletion rate',
    'Passed',
  ]) {
    expect(stdout).toMatch(new RegExp(`^${start}`, 'm'));
  }
  expect(stderr).toMatch(/^((Preloading|Running): \d+%, .*\n)+$/);
});

test("runs beside a host that has the config's folder open, and leaves its data alone", async () => {
  const resources = { blockCache: { capacity: '2MiB' } };
  write('host.json', { dir: 'data', resources, shards: { users: { path: 'users' }, 'trial-1': {} } });
  const host = await openHost(join(root, 'host.json'));
  try {
    for (const name of ['users', 'trial-1']) await host.shard(name).put('mine', 'kept');
    const before = readdirSync(root, { recursive: true }).sort();

    const { status, stdout, stderr } = await shardhost('load workload.json --config host.json --json');
    expect(status, stderr).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject({
      status: 'passed',
      resources: { blockCache: { limit: 2 ** 21 } },
    });
    expect(readdirSync(root, { recursive: true }).sort()).toEqual(before);
    for (const name of ['users', 'trial-1'])
      expect(await host.shard(name).iterator().all()).toEqual([['mine', 'kept']]);
  } finally {
    await host.close();
  }
});

test('Ctrl-C prints what was measured and leaves nothing behind', async () => {
  write('host.json', { dir: 'new/data' });
  write('workload.json', { duration: '1h', tenants: [users] });
  const { status, stdout } = await shardhost('load workload.json --config host.json', (stderr, child) => {
    if (stderr.includes('Running') && !child.killed) child.kill('SIGINT');
  });
  expect(status).toBe(130);
  expect(stdout).toMatch(/^users .*^Interrupted: /ms);
  expect(readdirSync(root).sort()).toEqual(['host.json', 'tmp', 'workload.json']);
});

test('a folder that cannot be made gives status 1 and a message', async () => {
  write('host.json', { dir: 'workload.json/data' });
  const { status, stderr } = await shardhost('load --config host.json');
  expect(status).toBe(1);
  expect(stderr).toMatch(/^shardhost: .*workload\.json.*\n$/);
});

test.each([
  ['lode', 'load'],
  ['load --fast', '--fast'],
  ['load a.json b.json', 'too many arguments'],
  ['load missing.json', 'missing.json'],
  ['load bad.json', 'tenants'],
  ['load --config bad.json', 'dir'],
])('"%s" gives status 2', async (words, message) => {
  write('bad.json', {});
  expect(await shardhost(words)).toEqual({ status: 2, stdout: '', stderr: expect.stringContaining(message) });
});
