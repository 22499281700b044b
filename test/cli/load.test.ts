import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { load } from '../../dist/cli/commands/load-action.js';
import { Invocation } from '../../dist/cli/invocation.js';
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

async function shardhost(words, onStderr = (_text, _child) => {}, nodeFlags = []) {
  const env = { ...process.env, TMPDIR: join(root, 'tmp') };
  const child = spawn(process.execPath, [...nodeFlags, main, ...words.split(' ')], { cwd: root, env });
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
    'What limited the run',
    'Passed',
  ]) {
    expect(stdout).toMatch(new RegExp(`^${start}`, 'm'));
  }
  expect(stderr).toMatch(/^((Preloading|Running): \d+%, .*\n)+$/);
});

test("runs beside a host that has the config's folder open, and leaves its data alone", async () => {
  const resources = { blockCache: { capacity: '2MiB' } };
  const config = {
    dir: 'data',
    resources,
    shards: { users: { path: 'users', walDir: 'logs' }, 'trial-1': {} },
  };
  write('host.json', { ...config, monitor: { port: 0 } });
  const host = await openHost(join(root, 'host.json'));
  try {
    write('host.json', { ...config, monitor: { port: new URL(host.monitorUrl).port } });
    for (const name of ['users', 'trial-1']) await host.shard(name).put('mine', 'kept');
    const before = readdirSync(root, { recursive: true }).sort();

    const { status, stdout, stderr } = await shardhost('load workload.json --config host.json --json');
    expect(status, stderr).toBe(0);
    expect(stderr).toMatch(/is in use, .*\n.*watch the run at http:\/\/127\.0\.0\.1:\d+/);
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
  const { status, stdout } = await shardhost(
    'load workload.json --config host.json --report r.html',
    (stderr, child) => {
      if (stderr.includes('Running') && !child.killed) child.kill('SIGINT');
    },
  );
  expect(status).toBe(130);
  expect(stdout).toMatch(/^users .*^Interrupted: /ms);
  expect(readdirSync(root).sort()).toEqual(['host.json', 'r.html', 'tmp', 'workload.json']);
});

test('a second Ctrl-C leaves nothing behind either', async () => {
  write('workload.json', { duration: '1h', tenants: [users] });
  // Its clock runs fast, so that the second is not taken for an echo of the first.
  const hurry = 'data:text/javascript,if(!process.send){let t=0;performance.now=()=>t+=5000}';
  const { status } = await shardhost(
    'load workload.json',
    (stderr, child) => {
      if (stderr.includes('Running') && !child.killed)
        for (const name of ['SIGINT', 'SIGTERM']) child.kill(name);
    },
    ['--import', hurry],
  );
  expect([130, 143]).toContain(status);
});

test('compares two configs, names the limit that held a tenant, and fails by a threshold', async () => {
  write('slow.json', { dir: 'tmp', shards: { users: { limits: { writeRate: '64KiB/s' } } } });
  write('free.json', { dir: 'tmp' });
  const tenants = [{ name: 'users', preload: false, valueSize: '16KiB', mix: { put: 1 } }];
  write('workload.json', { tenants });
  const flags = '--config slow.json --config free.json --duration 300ms --seed 5 --threshold stalled<1ms';
  const { status, stdout, stderr } = await shardhost(`load workload.json ${flags} --report r.html --json`);
  expect(status, stderr).toBe(1);
  const { runs, ...overall } = JSON.parse(stdout);
  expect(overall).toEqual({ status: 'failed' });
  expect(runs).toMatchObject([
    { config: 'slow.json', seed: 5, status: 'failed', failure: null, thresholds: [{ passed: false }] },
    { config: 'free.json', seed: 5 },
  ]);
  expect(runs[0].limitedBy[0]).toMatchObject({ cause: 'writeRate', settings: ['limits.writeRate'] });
  expect(runs[1].classes[0].stalledMs.writeRate).toBeUndefined();
  expect(runs[1].cpu.worker.mean).toBeGreaterThan(0);
  const page = readFileSync(join(root, 'r.html'), 'utf8');
  for (const text of ['slow.json', 'free.json', 'own write rate held users']) expect(page).toContain(text);
});

test('works with timestamps, families, merge operators, FIFO, quotas and tuning', async () => {
  const mix = { ...users.mix, insert: 1, readModifyWrite: 1 };
  const tenant = (name, options, more) => ({ name, keys: 300, mix, concurrency: 4, options, ...more });
  const fifo = { writeBufferSize: '16KiB', compaction: { style: 'fifo', maxSize: '16KiB' } };
  write('workload.json', {
    tenants: [
      tenant('times', { timestamps: true }),
      tenant('families', { mergeOperator: 'uint64add', families: { other: { timestamps: true } } }),
      tenant('fifo', fifo, { keys: 1000, valueSize: 1000 }),
      tenant('quota', {}),
    ],
    phases: [{ duration: 100 }, { duration: 200, tune: { shards: { quota: { limits: { disk: 1 } } } } }],
    thresholds: ['quota: errors >= 0'],
  });
  const { status, stdout, stderr } = await shardhost('load workload.json --json');
  expect(status, stdout + stderr).toBe(0);
  expect(JSON.parse(stdout).classes.map(({ operations }) => operations > 0)).toEqual([
    true,
    true,
    true,
    true,
  ]);
});

/** Without a process, for what ends before a run begins. */
async function loadHere(argument, flags) {
  const stdout = new PassThrough();
  await load(
    new Invocation({ stdout, stderr: new PassThrough() }, new AbortController().signal, false),
    argument,
    flags,
  );
  return String(stdout.read());
}

test('lists the presets, and prints one', async () => {
  expect(await loadHere(undefined, { listPresets: true })).toMatch(/^ycsb-f +Read-modify-write/m);
  const { tenants } = JSON.parse(await loadHere(undefined, { printPreset: 'ycsb-d' }));
  expect(tenants).toMatchObject([{ mix: { get: 95, insert: 5 }, distribution: 'latest' }]);
});

test('refuses a report that it cannot write, and a third config, before the run', async () => {
  const workload = join(root, 'workload.json');
  await expect(loadHere(workload, { report: join(root, 'no/r.html') })).rejects.toThrow(
    'folder does not exist',
  );
  await expect(loadHere(workload, { report: root })).rejects.toThrow('it is a folder');
  await expect(loadHere(workload, { report: workload })).rejects.toThrow('would overwrite');
  await expect(loadHere(workload, { config: ['a', 'b', 'c'] })).rejects.toThrow('given 3 times');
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
