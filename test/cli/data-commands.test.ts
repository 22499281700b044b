import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { fill, MIB, noise, testHost, until } from '../support/hosts.js';
import { configured, shardhost } from './in-process.js';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const BYTES = { keyEncoding: 'buffer', valueEncoding: 'buffer' };

const failure = (status, text) => ({ status, stderr: expect.stringContaining(text) });

async function onHost(config, work) {
  const host = await testHost(config);
  const result = await work(host);
  await host.close();
  return result;
}

test('put, get, del and scan, with text that stays text', async () => {
  const { run } = configured();
  expect(await run('put s', 'a\u202e', '\x1b[2J\n')).toEqual({ status: 0, stdout: '', stderr: '' });
  expect(JSON.parse((await run('put s --hex 0x62FF c0ffee --json')).stdout)).toEqual({ ok: true });
  expect((await run('scan s')).stdout).toBe("$'a\\u202e'\t$'\\x1b[2J\\n'\n$'b\\xff'\t$'\\xc0\\xff\\xee'\n");
  expect((await run('get s --hex 62ff')).stdout).toBe('c0ffee\n');
  expect((await run('del s --hex 62ff')).status).toBe(0);
  const missing = await run('get s --hex 62ff --json');
  expect(missing).toMatchObject(failure(1, 'not found'));
  expect(JSON.parse(missing.stdout)).toEqual({ key: '62ff', keyEncoding: 'hex', value: null });
});

test('scan takes bounds, a family and a time', async () => {
  const { config, run } = configured({ shards: { s: { families: { past: { timestamps: true } } } } });
  await onHost(config, async (host) => {
    for (const key of ['a', 'b1', 'b2', 'b3', 'b4', 'c'])
      await host.shard('s').family('past').put(key, 'old', { timestamp: 1n });
  });
  await run('put s b3 new --family past --timestamp 18446744073709551615');
  const { stdout } = await run(
    'scan s --family past --timestamp 5 --prefix b --lt b4 --reverse --limit 2 --json',
  );
  expect(JSON.parse(stdout)).toEqual({
    entries: ['b3', 'b2'].map((key) => ({ key, value: 'old' })),
    complete: true,
  });
  expect((await run('scan s --family past --gt b2 --lte b3')).stdout).toBe('b3\tnew\n');
  expect(await run('get s a --family pats')).toMatchObject(failure(1, 'only "default", "past"'));
});

test('wrong usage, reads and unknown shards create nothing', async () => {
  const { folder, run } = configured();
  for (const [words, status, text] of [
    ['get s', 2, 'missing required argument'],
    ['put s abc 00 --hex', 2, 'pairs of hex digits'],
    ['put s k \ufffd', 2, 'Give it with --hex'],
    ['put s k v --timestamp 18446744073709551616', 2, '--timestamp'],
    ['scan s --limit many', 2, '--limit'],
    ['put ss k v', 1, 'the nearest name is "s"'],
    ['import s missing.jsonl', 1, 'there is no such file'],
    ...['get s k', 'del s k', 'scan s', 'stats', 'export s', 'compact s'].map((read) => [
      read,
      1,
      'does not exist',
    ]),
  ])
    expect(await run(words)).toMatchObject(failure(status, text));
  expect(readdirSync(folder)).toEqual(['host.json']);
});

test('a running host is named, and the monitor is neither started nor asked', async () => {
  let connections = 0;
  const occupant = createServer(() => connections++).listen(0, '127.0.0.1');
  onTestFinished(() => void occupant.close());
  await once(occupant, 'listening');
  const { port } = occupant.address();
  const { config, run } = configured({ monitor: { port } });
  await onHost({ dir: config.dir }, async () => {
    expect(await run('stats')).toMatchObject(failure(1, `http://127.0.0.1:${port}/stats`));
    expect(await run('put s k v')).toMatchObject(failure(1, 'a running host holds the folder'));
  });
  expect(await run('put s k v')).toMatchObject({ status: 0, stderr: '' });
  expect(connections).toBe(0);
});

test('compact frees space, and stats shows it', async () => {
  const { config, run } = configured({ shards: { s: {}, '\x1b]0;x\x07': {} } });
  await onHost(config, async (host) => {
    await fill(host.shard('s'), MIB / 4);
    await host.shard('s').flush();
    await host.shard('s').deleteRange('key00000001', 'z');
  });
  const { bytesBefore, bytesAfter } = JSON.parse((await run('compact s --json')).stdout);
  expect(bytesAfter).toBeLessThan(bytesBefore / 10);
  expect((await run('stats')).stdout).toMatch(/^\$'\\x1b\]0;x\\x07' .*\ns +- +[\d.]+ KiB +1 /m);
  const { shards } = JSON.parse((await run('stats s --json')).stdout);
  expect(Object.keys(shards)).toEqual(['s']);
  expect(Object.keys(shards.s.families)).toEqual(['default']);
});

test('an import of an export gives the same bytes', async () => {
  const { folder, config, run } = configured();
  const texts = ['', '\ufeff"\\\r\n\0\u2028', '{ "a": 1.0 }', 'é𝄞x'.repeat(60_000)];
  const samples = [...texts.map((text) => Buffer.from(text)), noise(MIB + 1, 1)];
  const entries = samples.map((value, index) => [samples.at(-1 - index).subarray(0, 500), value]);
  await onHost(config, (host) =>
    host.shard('s', BYTES).batch(entries.map(([key, value]) => ({ type: 'put', key, value }))),
  );
  const file = join(folder, 'out.jsonl');
  writeFileSync(file, 'older');
  expect(await run('export nobody', file)).toMatchObject(failure(1, 'there is no shard'));
  expect(readFileSync(file, 'utf8')).toBe('older');
  expect(JSON.parse((await run('export s --json', file)).stdout)).toMatchObject({
    records: 5,
    complete: true,
  });
  expect((await run('import copy --create --family f', file)).stdout).toContain('Imported 5 records');
  const copied = await onHost(config, (host) => host.shard('copy', BYTES).family('f').iterator().all());
  const asHex = (list) => list.map((entry) => entry.map((bytes) => bytes.toString('hex')).join()).sort();
  expect(asHex(copied)).toEqual(asHex(entries));
  expect(readdirSync(folder).sort()).toEqual(['data', 'host.json', 'out.jsonl']);
});

test('a bad record stops an import at its line, with all before it written', async () => {
  const { argsOf, run } = configured();
  const good = Array.from({ length: 5000 }, (_, index) => `{"key":"k${index}","value":"v"}\n`).join('');
  const result = await shardhost(argsOf('import s --json'), `${good}\n{"key":"x"}\n{"key":"y","value":""}`);
  expect(result).toMatchObject(
    failure(
      1,
      'standard input, line 5002: the field "value" is missing\n5,000 records were written, up to line 5000',
    ),
  );
  expect(JSON.parse(result.stdout)).toMatchObject({ records: 5000, complete: false });
  expect((await run('export s')).stdout.split(/^/m).sort()).toEqual(good.split(/^/m).sort());
});

function start(args) {
  const child = spawn(process.execPath, [MAIN, ...args]);
  onTestFinished(() => void child.kill('SIGKILL'));
  const printed = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name].on('data', (data) => {
      printed[name] += data;
    });
  return { child, printed, status: once(child, 'close').then(([status]) => status) };
}

test('a closed pipe ends quietly, and closes the host', async () => {
  const { config, argsOf } = configured({ log: { level: 'info' } });
  await onHost({ ...config, log: { level: 'silent' } }, (host) => fill(host.shard('s'), 2 * MIB));
  const { child, printed, status } = start(argsOf('export s'));
  await once(child.stdout, 'data');
  child.stdout.destroy();
  expect(await status).toBe(0);
  expect(printed.stderr).toContain('"msg":"closed"');
  expect(printed.stderr).not.toMatch(/EPIPE|^shardhost:/m);
});

test('an import shows progress, and Ctrl-C keeps what it had read, even without a log', async () => {
  const { argsOf, run } = configured({ shards: { s: { wal: 'none' } } });
  const { child, printed, status } = start(argsOf('import s'));
  child.stdin.write('{"key":"k","value":"v"}\n{"key":"half');
  await until(() => printed.stderr.includes('Importing: 1 record'));
  child.kill('SIGINT');
  expect(await status).toBe(130);
  expect(printed.stdout).toBe('Interrupted. 1 record was written, up to line 1\n');
  expect((await run('scan s')).stdout).toBe('k\tv\n');
});
