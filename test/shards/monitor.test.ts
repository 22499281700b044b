import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ShardhostError } from '../../dist/shards/index.js';
import { startMonitor } from '../../dist/shards/monitor/monitor.js';
import { HOSTILE_NAMES, hostStats, shardStats, UNSEEN } from '../monitor-tools/samples.js';
import { newFolder, outcomeOf, startProgram, testHost, until } from '../support/hosts.js';

const ROUTES = ['/', '/view', '/metrics', '/stats'];

async function ask(url, path, options = {}) {
  const [response] = await once(request(url + path, { agent: false, ...options }).end(), 'response');
  const body = Buffer.concat(await response.toArray()).toString();
  return { status: response.statusCode, headers: response.headers, body };
}

async function monitorOver(stats) {
  const monitor = await startMonitor(0, stats);
  onTestFinished(() => monitor.close());
  return monitor.url;
}

async function connectionTo(url) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  return socket;
}

test('shows the names and counts of a host, and no key or value, not even those that an error quotes', async () => {
  const module = join(newFolder(), 'merge.mjs');
  writeFileSync(module, 'export default (...all) => { throw new Error(all.join()); };');
  const host = await testHost({
    workers: 1,
    monitor: { port: 0 },
    shards: { m: { mergeOperator: { module } } },
  });
  expect(host.monitorUrl).toMatch(/^http:\/\/127\.0\.0\.1:[1-9]\d*$/);
  await Promise.all(HOSTILE_NAMES.map((name) => host.createShard(name)));
  await host.shard('__proto__').put('secret key', 'secret value');
  await host.shard('m').merge('secret key', 'secret value');
  await expect(host.shard('m').get('secret key')).rejects.toThrow('secret');

  for (const path of ROUTES) {
    const { status, body } = await ask(host.monitorUrl, path);
    expect(status).toBe(200);
    expect(body).not.toContain('secret');
    expect(body.replaceAll('\t', '')).not.toMatch(UNSEEN);
  }
  const { shards } = JSON.parse((await ask(host.monitorUrl, '/stats')).body);
  expect(Object.keys(shards).sort()).toEqual(host.listShards());
  const { writtenBytes } = new Map(Object.entries((await host.stats()).shards)).get('__proto__');
  expect(writtenBytes).toBeGreaterThan(0);
  expect((await ask(host.monitorUrl, '/metrics?any=query')).body).toContain(
    `shardhost_shard_written_bytes_total{shard="__proto__"} ${writtenBytes}\n`,
  );
});

test("gives a shard's error by its code alone", async () => {
  const error = { code: 'CORRUPTION', message: 'on the key "secret"' };
  const url = await monitorOver(async () => hostStats([['a', shardStats({ error })]]));
  for (const path of ROUTES) {
    const { body } = await ask(url, path);
    expect(body).toContain('CORRUPTION');
    expect(body).not.toContain('secret');
  }
});

test('answers 503 while the host gives no statistics, and recovers', async () => {
  let calls = 0;
  const url = await monitorOver(async () => {
    if (calls++ === 0) throw new ShardhostError('WORKER_LOST', 'secret');
    return hostStats([]);
  });
  expect(await ask(url, '/')).toMatchObject({
    status: 503,
    body: 'The host gave no statistics: WORKER_LOST\n',
  });
  expect((await ask(url, '/')).status).toBe(200);
});

test('refuses foreign hosts, other methods and other paths without asking the host', async () => {
  let calls = 0;
  const url = await monitorOver(async () => {
    calls++;
    return hostStats([]);
  });
  const statusFor = async (host) => (await ask(url, '/stats', { headers: { host } })).status;
  for (const host of [
    'other.test',
    'localhost.other.test',
    '127.0.0.1.other.test:80',
    'other.test:localhost',
    'a@localhost',
  ])
    expect(await statusFor(host), host).toBe(403);
  const nameless = (await connectionTo(url)).end('GET /stats HTTP/1.0\r\n\r\n');
  expect(String((await once(nameless, 'data'))[0])).toMatch(/^HTTP\/1.1 403/);
  for (const method of ['POST', 'PUT', 'DELETE', 'PATCH', 'OPTIONS'])
    expect(await ask(url, '/stats', { method })).toMatchObject({
      status: 405,
      headers: { allow: 'GET, HEAD' },
    });
  for (const path of ['/assets/page.js', '/__proto__', '/%', '//stats'])
    expect((await ask(url, path)).status, path).toBe(404);
  expect(calls).toBe(0);

  for (const host of ['localhost', 'LOCALHOST:8000', '127.0.0.1:9464', '[::1]:1'])
    expect(await statusFor(host), host).toBe(200);
  const { status, headers, body } = await ask(url, '/', { method: 'HEAD' });
  expect({ status, body }).toEqual({ status: 200, body: '' });
  expect(headers['content-security-policy']).toMatch(
    /^default-src 'none'; script-src 'sha256-[^' ]+';.*frame-ancestors 'none'$/,
  );
  expect(headers['content-security-policy']).not.toContain('unsafe');
});

test('concurrent requests share one call of stats()', async () => {
  const answers = [];
  const url = await monitorOver(() => new Promise((resolve) => answers.push(resolve)));
  const socket = await connectionTo(url);
  const received = socket.toArray();
  // Sent in one piece, so the server has them all before the first is answered.
  const requests = [...ROUTES, ...ROUTES].map((path) => `GET ${path} HTTP/1.1\r\nHost: localhost\r\n`);
  socket.write(`${requests.join('\r\n')}Connection: close\r\n\r\n`);
  await until(() => answers.length > 0);
  answers[0](hostStats([]));
  expect(String(Buffer.concat(await received)).match(/HTTP\/1.1 200/g)).toHaveLength(requests.length);
  expect(answers).toHaveLength(1);
});

test('a port in use leaves the folder unlocked, and closing frees the port and ends its connections', async () => {
  const first = await testHost({ workers: 1, monitor: { port: 0 } });
  const port = Number(new URL(first.monitorUrl).port);
  const config = { dir: newFolder(), workers: 1, monitor: { port } };
  await expect(testHost(config)).rejects.toMatchObject({
    code: 'IO_ERROR',
    message: expect.stringContaining(`127.0.0.1:${port}: the port is in use. Set monitor.port`),
  });

  const socket = (await connectionTo(first.monitorUrl)).resume();
  socket.write('GET /stats HTTP/1.1\r\n');
  await Promise.all([first.close(), first.close(), until(() => socket.closed)]);
  expect(await outcomeOf(ask(first.monitorUrl, '/'))).toBe('ECONNREFUSED');
  expect((await testHost(config)).monitorUrl).toBe(first.monitorUrl);
});

test('loads only when it is configured, and keeps no process alive, even with a connection open', async () => {
  const program = startProgram(`
    import { createRequire } from 'node:module';
    import { connect } from 'node:net';
    const loaded = () => [
      process.moduleLoadList.includes('NativeModule http'),
      Object.keys(createRequire(process.cwd() + '/').cache).some((path) => path.includes('prom-client')),
    ];
    const config = { dir: ${JSON.stringify(newFolder())}, workers: 1, log: { level: 'silent' } };
    const plain = await openHost(config);
    await plain.close();
    console.log(plain.monitorUrl, ...loaded());
    const { monitorUrl } = await openHost({ ...config, monitor: { port: 0 } });
    const socket = connect(Number(new URL(monitorUrl).port), '127.0.0.1');
    socket.write('GET /stats HTTP/1.1\\r\\nHost: localhost\\r\\n\\r\\n');
    socket.once('data', () => console.log('answered', ...loaded(), socket.unref().readyState));
    socket.on('end', () => console.log('the process outlived the connection'));
  `);
  expect(await program.exited).toBe(0);
  expect(program.stdout).toBe('undefined false false\nanswered true true open\n');
});
