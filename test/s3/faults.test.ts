import { once } from 'node:events';
import { connect } from 'node:net';
import { Worker } from 'node:worker_threads';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  ALWAYS,
  all,
  bytes,
  digest,
  keysOf,
  LARGE,
  pausedSource,
  rangeOf,
  sourceOf,
  textOf,
} from '../shards/remote/store/store-contract.ts';
import { type Fault, SLOW_DOWN } from '../support/faulty-proxy.ts';
import { freshS3Remote, useEnvironment } from '../support/s3-remote.ts';
import { proxiedStore, testStore } from './proxied-store.ts';

const MIB = 1024 * 1024;
const MEDIUM = LARGE.subarray(0, 300_000);
const DROP: Fault = { kind: 'drop' };
const LOSE_REPLY: Fault = { kind: 'lose-reply' };

describe('a fault that passes', () => {
  test.each([
    ['a 503', SLOW_DOWN],
    ["a balancer's page", { kind: 'reply', status: 502, body: '<html><hr>Bad Gateway</html>' }],
    ['a dropped connection', DROP],
    ['a lost reply', LOSE_REPLY],
  ] as [string, Fault][])('%s on each kind of request harms nothing', async (_name, fault) => {
    const { store, proxy, s3, bucket, prefix } = await proxiedStore();
    await s3.createMultipartUpload({ Bucket: bucket, Key: `${prefix}killed` });
    for (const operation of ['Put', 'Get', 'Delete']) proxy.failNext(`${operation}Object`, fault, fault);
    for (const step of ['Create', 'Complete', 'Abort']) proxy.failNext(`${step}MultipartUpload`, fault);
    for (const other of ['UploadPart', 'ListObjectsV2', 'ListMultipartUploads']) proxy.failNext(other, fault);

    const version = await store.put('small', bytes('one'), ALWAYS);
    expect(await store.get('small')).toEqual({ body: bytes('one'), version });
    await store.delete('small');
    proxy.failNext('PutObject', fault);
    await store.upload('medium', sourceOf(MEDIUM));
    await store.upload('large', sourceOf(LARGE));
    proxy.failNext('GetObject', fault);
    expect(digest(await rangeOf(store, 'large', 0, LARGE.length))).toBe(digest(LARGE));
    await store.dropUnfinishedUploads('');
    expect(await keysOf(store)).toEqual(['large', 'medium']);
    expect((await s3.listMultipartUploads({ Bucket: bucket })).Uploads ?? []).toEqual([]);
    expect(proxy.unmet()).toBe(0);
  });

  test('a hang before or in a reply is given up, and the request made again', async () => {
    const { store, direct, proxy } = await proxiedStore({ idleTimeoutMs: 300 });
    const stall: Fault = { kind: 'cut-reply', afterBytes: 100, end: 'hang' };
    await direct.upload('t', sourceOf(MEDIUM));
    proxy.failNext('GetObject', { kind: 'hang' }, stall);
    expect(digest(await rangeOf(store, 't', 0, MEDIUM.length))).toBe(digest(MEDIUM));
    proxy.failNext('GetObject', stall);
    expect(digest((await store.get('t')).body)).toBe(digest(MEDIUM));
    proxy.failNext('ListObjectsV2', stall);
    expect(await keysOf(store)).toEqual(['t']);
    proxy.failNext('PutObject', { kind: 'hang' });
    await store.upload('u', sourceOf(LARGE.subarray(0, 5 * MIB)));
    expect(proxy.unmet()).toBe(0);
  });
});

describe('a fault that lasts', () => {
  test.each([
    [SLOW_DOWN, 'IO_ERROR', 'the store answered 503 SlowDown'],
    [DROP, 'IO_ERROR', 'failed with ECONNRESET'],
    [{ kind: 'hang' }, 'TIMEOUT', 'did not answer in time'],
  ] as [Fault, string, string][])('%j ends every call in a clear error', async (fault, code, words) => {
    const { store, proxy, url } = await proxiedStore({ retryForMs: 300, idleTimeoutMs: 200 });
    proxy.script = () => fault;
    const calls = [
      store.get('k'),
      store.put('k', bytes('x'), ALWAYS),
      store.upload('k', sourceOf(LARGE)),
      rangeOf(store, 'k', 0, 1),
      keysOf(store, 'k'),
      store.delete('k'),
      store.dropUnfinishedUploads('k'),
    ];
    for (const error of await Promise.all(calls.map((call) => call.catch((error) => error)))) {
      expect(error.code).toBe(code);
      expect(error.message).toMatch(new RegExp(`^${url}/k: on the last of [2-7] tries, .*${words}`));
    }
  });

  test('an absent store is named as such', async () => {
    const { store, proxy } = await proxiedStore({ retryForMs: 100 });
    proxy.close();
    await expect(store.get('k')).rejects.toThrow('the connection to the store failed with ECONNREFUSED');
  });

  test('a connection that never opens is given up', async () => {
    const { url } = await freshS3Remote();
    // A listener that accepts nothing, and whose queue is full.
    const listener = new Worker(
      `const server = require('node:net').createServer().listen({ host: '127.0.0.1', backlog: 1, port: 0 }, () => {
        require('node:worker_threads').parentPort.postMessage(server.address().port);
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
      });`,
      { eval: true },
    );
    const [port] = await once(listener, 'message');
    const queued = [1, 2].map(() => connect(port, '127.0.0.1'));
    onTestFinished(async () => {
      for (const socket of queued) socket.destroy();
      await listener.terminate();
    });
    await Promise.all(queued.map((socket) => once(socket, 'connect')));
    useEnvironment({ AWS_ENDPOINT_URL: `http://127.0.0.1:${port}` });
    const store = await testStore(url, { connectTimeoutMs: 100, idleTimeoutMs: 600_000, retryForMs: 1 });
    await expect(store.get('k')).rejects.toMatchObject({ code: 'TIMEOUT' });
  });

  test('a signal is a shorter deadline, and other calls go on meanwhile', async () => {
    const { store, proxy } = await proxiedStore({ idleTimeoutMs: 600_000 });
    await store.put('fine', bytes('x'), ALWAYS);
    proxy.script = ({ url }) => (url.pathname.endsWith('/stuck') ? { kind: 'hang' } : undefined);
    const untilClosed = store.get('stuck').catch((error) => error);
    const signal = AbortSignal.timeout(100);
    const ended = await all(store.download('stuck', 0, 1, { signal })).catch((error) => error);
    expect(ended).toBe(signal.reason);
    expect(await textOf(store, 'fine')).toBe('x');
    await store.close();
    expect(await untilClosed).toMatchObject({ code: 'CLOSED' });
  });
});

describe('uploads', () => {
  test('a cut or damaged body is never stored, and is sent again without another read', async () => {
    const { store, direct, proxy } = await proxiedStore();
    const faults: Fault[] = [{ kind: 'cut-request', afterBytes: 100_000 }, { kind: 'damage-request' }];
    for (const [operation, content] of [
      ['PutObject', MEDIUM],
      ['UploadPart', LARGE],
    ] as const) {
      const stored: string[] = [];
      proxy.script = async () => void stored.push(...(await keysOf(direct, operation)));
      proxy.failNext(operation, ...faults);
      let readBytes = 0;
      const read = (start, end) => {
        readBytes += end - start;
        return sourceOf(content).read(start, end);
      };
      await store.upload(operation, { bytes: content.length, read });
      expect([stored, readBytes, proxy.unmet()]).toEqual([[], content.length, 0]);
      expect(digest(await rangeOf(direct, operation, 0, content.length))).toBe(digest(content));
    }
    expect(proxy.seen('UploadPart')[0].headers['x-amz-content-sha256']).toBe('UNSIGNED-PAYLOAD');
    expect(proxy.seen('UploadPart')[0].headers.authorization).toContain('content-md5');
    const sizes = proxy.seen('UploadPart').map(({ headers }) => Number(headers['content-length']));
    expect(sizes.slice(faults.length)).toEqual([5 * MIB, 5 * MIB, MIB + 7]);
  });

  test('a completion whose reply was lost counts, though the store has forgotten the upload', async () => {
    const { store, direct, proxy } = await proxiedStore();
    const forgotten: Fault = { kind: 'reply', status: 404, fields: { Code: 'NoSuchUpload' } };
    // The first look finds nothing yet, as when the store is still joining the parts.
    proxy.failNext('HeadObject', { kind: 'reply', status: 404 });
    proxy.failNext('CompleteMultipartUpload', LOSE_REPLY, forgotten);
    await store.upload('t', sourceOf(LARGE));
    expect(proxy.unmet()).toBe(0);
    expect(digest(await rangeOf(direct, 't', 0, LARGE.length))).toBe(digest(LARGE));

    // An older object of the same size is no proof.
    proxy.failNext('CompleteMultipartUpload', DROP, forgotten);
    await expect(store.upload('t', sourceOf(LARGE))).rejects.toThrow('The unfinished upload was dropped');
  });

  test('a completion that fails after its status 200 is made again', async () => {
    const { store, proxy } = await proxiedStore();
    proxy.failNext(
      'CompleteMultipartUpload',
      { kind: 'reply', status: 200, fields: { Code: 'InternalError' } },
      { kind: 'reply', status: 200, body: '  ' },
      { kind: 'reply', status: 200, body: '' },
    );
    await store.upload('t', sourceOf(LARGE));
    expect(await all(store.list(''))).toEqual([{ key: 't', bytes: LARGE.length }]);
  });

  test('one that is ended leaves no parts', async () => {
    const { store, s3, bucket } = await proxiedStore();
    const unfinished = async () => (await s3.listMultipartUploads({ Bucket: bucket })).Uploads ?? [];
    const { source, paused, resume } = pausedSource(LARGE);
    const upload = store.upload('t', source).catch((error) => error);
    await paused;
    expect(await unfinished()).toHaveLength(1);
    const closed = store.close();
    resume();
    await closed;
    expect(await upload).toMatchObject({ code: 'CLOSED' });
    expect(await unfinished()).toEqual([]);
  });

  test('unfinished ones are dropped page by page, under the prefix alone', async () => {
    const { store, proxy, sign, s3, bucket, prefix } = await proxiedStore();
    const outside = `${prefix.slice(0, -1)}-of-another/a`;
    for (const Key of [outside, ...['a', 'a', 'b', 'c', 'd'].map((key) => prefix + key)])
      await s3.createMultipartUpload({ Bucket: bucket, Key });
    proxy.script = ({ operation, url, headers }) => {
      if (operation !== 'ListMultipartUploads') return undefined;
      url.searchParams.set('max-uploads', '2');
      return { kind: 'rewrite', headers, sign };
    };
    await store.dropUnfinishedUploads('');
    expect(proxy.seen('ListMultipartUploads')).toHaveLength(3);
    const { Uploads } = await s3.listMultipartUploads({ Bucket: bucket });
    expect(Uploads.map(({ Key }) => Key)).toEqual([outside]);
  });
});

describe('downloads', () => {
  test('go on where they were cut, for as long as they make progress', async () => {
    const { store, direct, proxy } = await proxiedStore({ retryForMs: 1 });
    await direct.upload('t', sourceOf(MEDIUM));
    const cut: Fault = { kind: 'cut-reply', afterBytes: 50_000, end: 'tidily' };
    proxy.failNext('GetObject', cut, cut, cut);
    expect(digest(await rangeOf(store, 't', 7, 200_000))).toBe(digest(MEDIUM.subarray(7, 200_000)));
    expect(proxy.seen('GetObject').map(({ headers }) => headers.range)).toEqual(
      [7, 50_007, 100_007, 150_007].map((start) => `bytes=${start}-199999`),
    );
  });

  test('outlast a connection that closes in the body, as a small object does', async () => {
    const { store, direct, proxy } = await proxiedStore();
    await direct.upload('t', sourceOf(MEDIUM));
    const cuts: Fault[] = [0, 1, 100_000].map((afterBytes) => ({ kind: 'cut-reply', afterBytes }));
    proxy.failNext('GetObject', ...cuts);
    expect(digest(await rangeOf(store, 't', 0, MEDIUM.length))).toBe(digest(MEDIUM));
    proxy.failNext('GetObject', ...cuts);
    expect(digest((await store.get('t')).body)).toBe(digest(MEDIUM));
    expect(proxy.unmet()).toBe(0);
  });

  test('never join two contents of a key', async () => {
    const { store, direct, proxy } = await proxiedStore();
    await direct.put('t', bytes('old old'), ALWAYS);
    proxy.failNext('GetObject', { kind: 'cut-reply', afterBytes: 3, end: 'tidily' });
    proxy.script = async () => void (await direct.put('t', bytes('new new'), ALWAYS));
    await expect(rangeOf(store, 't', 0, 7)).rejects.toThrow('replaced while it was being read');
  });

  test('give no wrong bytes from a store that ignores ranges', async () => {
    const { store, direct, proxy, sign } = await proxiedStore();
    await direct.put('t', bytes('12345'), ALWAYS);
    proxy.script = ({ headers }) => ({ kind: 'rewrite', headers: { ...headers, range: undefined }, sign });
    expect(await rangeOf(store, 't', 0, 2)).toEqual(bytes('12'));
    await expect(rangeOf(store, 't', 1, 3)).rejects.toThrow('another range');
  });

  test('run in parallel, on connections that are kept', async () => {
    const { store, direct, proxy } = await proxiedStore();
    await direct.upload('t', sourceOf(MEDIUM));
    const held: (() => void)[] = [];
    proxy.script = () =>
      new Promise((resolve) => {
        if (held.push(() => resolve(undefined)) === 8) for (const release of held.splice(0)) release();
      });
    for (let round = 0; round < 3; round++)
      await Promise.all(Array.from({ length: 8 }, (_, index) => rangeOf(store, 't', index, 20_000)));
    expect(proxy.connections).toBe(8);
  });
});

test('a listing of over 1,000 keys is whole and in order, through faults on each page', async () => {
  const { store, direct, proxy, s3, bucket, prefix } = await proxiedStore();
  const keys = Array.from({ length: 1030 }, (_, index) => `t/a +${String(index).padStart(4, '0')}`);
  const left = [...keys];
  const write = async () => {
    while (left.length > 0) await direct.put(left.pop(), bytes(''), ALWAYS);
  };
  await Promise.all(Array.from({ length: 8 }, write));
  await s3.putObject({ Bucket: bucket, Key: `${prefix}t/`, Body: bytes('') });
  const faults: (Fault | undefined)[] = [
    { kind: 'cut-reply', afterBytes: 20_000 },
    { kind: 'cut-reply', afterBytes: 20_000, end: 'tidily' },
    undefined,
    SLOW_DOWN,
    { kind: 'reply', status: 200, body: '' },
    { kind: 'cut-reply', afterBytes: 2000, end: 'tidily' },
    undefined,
  ];
  proxy.script = () => faults.shift();
  expect(await keysOf(store, 't/')).toEqual(keys);
  expect(faults).toEqual([]);
});
