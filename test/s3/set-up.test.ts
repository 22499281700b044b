import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect, promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { openStore } from '../../dist/shards/remote/store/open-store.js';
import { ALWAYS, bytes, keysOf, LARGE, rangeOf, sourceOf } from '../shards/remote/store/store-contract.ts';
import { type Fault, faultyProxy } from '../support/faulty-proxy.ts';
import { newFolder } from '../support/hosts.ts';
import { freshS3Remote, useEnvironment } from '../support/s3-remote.ts';
import { proxiedStore, testStore } from './proxied-store.ts';

const NO_KEYS = { AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined };
const SECRETS = {
  AWS_ACCESS_KEY_ID: 'AKIAHUSHHUSHKEYID',
  AWS_SECRET_ACCESS_KEY: 'hushhush/secret',
  AWS_SESSION_TOKEN: 'hushhush+token',
};
const A_SECRET = /hushhush|Signature=|Credential=|[0-9a-f]{64}/i;

const everything = (error) => inspect(error, { depth: 20, showHidden: true });

function failuresOf(store): Promise<Error[]> {
  const calls = [
    store.get('k'),
    store.put('k', bytes('x'), ALWAYS),
    store.upload('k', sourceOf(LARGE.subarray(0, 5_000_000))),
    store.upload('k', sourceOf(LARGE)),
    rangeOf(store, 'k', 0, 1),
    keysOf(store),
    store.delete('k'),
    store.dropUnfinishedUploads(''),
    store.honoursConditions(),
  ];
  return Promise.all(calls.map((call) => call.then(expect.unreachable, (error) => error)));
}

async function expectFailures(store, words: string, code = 'IO_ERROR') {
  for (const error of await failuresOf(store)) {
    expect(error).toMatchObject({ code, message: expect.stringContaining(words) });
    expect(error.message).toContain(store.url);
    expect(everything(error)).not.toMatch(A_SECRET);
  }
}

describe('a wrong set-up is named', () => {
  test('a missing bucket', async () => {
    await freshS3Remote();
    await expectFailures(await testStore('s3://no-such-bucket'), 'The bucket does not exist');
  });

  test.each([
    ['AWS_ACCESS_KEY_ID', 'does not know these credentials'],
    ['AWS_SECRET_ACCESS_KEY', 'does not accept these credentials'],
  ])('a wrong %s', async (name, words) => {
    const { url } = await freshS3Remote();
    useEnvironment({ [name]: SECRETS[name] });
    await expectFailures(await testStore(url), words);
  });

  test('no credentials', async () => {
    const { store, proxy } = await proxiedStore({}, NO_KEYS);
    await expectFailures(store, 'found no credentials. Set AWS_ACCESS_KEY_ID');
    expect(proxy.requests).toEqual([]);
  });

  test('a source of credentials that hangs', async () => {
    const { url, endpoint } = await freshS3Remote();
    const source = await faultyProxy(endpoint);
    source.script = () => ({ kind: 'hang' });
    useEnvironment({ ...NO_KEYS, AWS_CONTAINER_CREDENTIALS_FULL_URI: source.url });
    await expectFailures(await testStore(url, { idleTimeoutMs: 200 }), 'no credentials came', 'TIMEOUT');
  });

  test.each([
    { status: 301, fields: { Code: 'PermanentRedirect' }, headers: { 'x-amz-bucket-region': 'eu-west-2' } },
    { status: 400, fields: { Code: 'AuthorizationHeaderMalformed', Region: 'eu-west-2' } },
  ])('a wrong region, told by a $status', async (reply) => {
    const { store, proxy } = await proxiedStore();
    proxy.script = () => ({ kind: 'reply', ...reply });
    await expectFailures(store, 'Set AWS_REGION to eu-west-2');
  });

  test('a server that is no store, whose 404 is not a missing object', async () => {
    const { store, proxy } = await proxiedStore();
    proxy.script = () => ({ kind: 'reply', status: 404, body: 'Not here' });
    await expectFailures(store, 'the store answered 404');
  });

  test.each(['127.0.0.1:1', 'http://me:hushhush@127.0.0.1:1'])('the endpoint %s', async (endpoint) => {
    useEnvironment({ AWS_ENDPOINT_URL: endpoint });
    const error = await openStore('s3://bucket').catch((error) => error);
    expect(error).toMatchObject({ code: 'CONFIG_INVALID', message: expect.stringContaining('AWS_ENDPOINT') });
    expect(everything(error)).not.toMatch(A_SECRET);
  });
});

test('the region comes from a variable, else from the profile, and else is us-east-1', async () => {
  const { proxy, url } = await proxiedStore();
  const profile = join(newFolder(), 'config');
  writeFileSync(profile, '[default]\nregion = eu-north-1\n');
  for (const [env, region] of [
    [{ AWS_REGION: 'eu-west-1', AWS_DEFAULT_REGION: 'eu-west-2' }, 'eu-west-1'],
    [{ AWS_REGION: undefined }, 'eu-west-2'],
    [{ AWS_DEFAULT_REGION: undefined }, 'us-east-1'],
    [{ AWS_CONFIG_FILE: profile }, 'eu-north-1'],
  ] as const) {
    useEnvironment(env);
    await (await testStore(url)).get('k');
    expect(proxy.requests.at(-1).headers.authorization).toContain(`/${region}/s3/`);
  }
});

test('remotes in one bucket see nothing of each other', async () => {
  const { bucket } = await freshS3Remote();
  const [whole, one, other] = await Promise.all(
    ['', '/a%20b/', '/a%20bc'].map((path) => testStore(`s3://${bucket}${path}`)),
  );
  await one.put('x', bytes(''), ALWAYS);
  await other.put('y', bytes(''), ALWAYS);
  expect([await keysOf(one), await keysOf(whole)]).toEqual([['x'], ['a b/x', 'a bc/y']]);
});

describe('credentials', () => {
  const echoes = (text: string): Fault[] => [
    {
      kind: 'reply',
      status: 403,
      fields: { Code: 'SignatureDoesNotMatch', Message: text, StringToSign: text },
    },
    { kind: 'reply', status: 400, fields: { Code: SECRETS.AWS_ACCESS_KEY_ID, Message: text } },
    { kind: 'reply', status: 301, fields: { Region: text }, headers: { 'x-amz-bucket-region': text } },
    { kind: 'reply', status: 500, body: `<${text}` },
    { kind: 'reply', status: 400, body: text },
    { kind: 'drop' },
  ];
  const echoOf = (headers) => `${headers.authorization} ${headers['x-amz-security-token']}`;

  test('are in no error, whatever the store quotes', async () => {
    const { store, proxy } = await proxiedStore({ retryForMs: 1 }, SECRETS);
    for (const index of echoes('').keys()) {
      proxy.script = ({ headers }) => echoes(echoOf(headers))[index];
      await expectFailures(store, 'the ');
    }
    expect(echoOf(proxy.requests[0].headers)).toMatch(/HUSHHUSH.*Signature=.*hushhush/);
  });

  test('are in no error when they cannot be sent', async () => {
    const { store } = await proxiedStore({}, { ...SECRETS, AWS_SESSION_TOKEN: 'hushhush\n\u0001token' });
    await expectFailures(store, 'ERR_INVALID_CHAR');
  });

  test('are not printed, nor is anything else, and the SDK is loaded for s3:// alone', async () => {
    const { proxy, url } = await proxiedStore({}, SECRETS);
    proxy.script = ({ headers }) => echoes(echoOf(headers))[proxy.requests.length % 6];
    const program = `
      import { createRequire } from 'node:module';
      import { openStore } from '${new URL('../../dist/shards/remote/store/open-store.js', import.meta.url)}';
      const hasSdk = () => Object.keys(createRequire('/').cache).some((path) => path.includes('@aws-sdk'));
      await openStore('file://${newFolder()}');
      const before = hasSdk();
      const store = await openStore('${url}', { retryForMs: 1 });
      for (let tries = 0; tries < 7; tries++) {
        await store.put('k', Buffer.from('x'), { kind: 'absent' }).catch(() => {});
        await store.list('')[Symbol.asyncIterator]().next().catch(() => {});
      }
      console.log(before, hasSdk(), Object.keys(process.env).some((name) => name.includes('WARNING_DISABLED')));`;
    const env = { ...process.env, NO_COLOR: '1' };
    const output = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program], {
      env,
    });
    expect(output).toEqual({ stdout: 'false true false\n', stderr: '' });
  });
});
