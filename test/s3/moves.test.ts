import { expect, test } from 'vitest';
import { movesSuite } from '../shards/remote/moves-suite.ts';
import { hostOn } from '../shards/remote/remotes.ts';
import { SLOW_DOWN } from '../support/faulty-proxy.ts';
import { outcomeOf } from '../support/hosts.js';
import { freshS3Remote } from '../support/s3-remote.ts';
import { ThreadFaults } from '../support/thread-faults.js';
import { proxiedStore } from './proxied-store.ts';

const isOwnerWrite = ({ operation, url }) => operation === 'PutObject' && url.pathname.endsWith('/owner');

movesSuite(async () => (await freshS3Remote()).url);

test('a move comes through a faulty network that loses the reply to every change of owner', async () => {
  const { url, proxy } = await proxiedStore();
  const [{ host: a }, { host: b }] = await Promise.all([hostOn(url, { shards: { s: {} } }), hostOn(url)]);
  await a.shard('s').put('k', '1');
  const faults = [SLOW_DOWN, { kind: 'drop' }, { kind: 'cut-reply', afterBytes: 3 }];
  let [count, lost] = [0, 0];
  let meanwhile = async () => {};
  const seen = new Set();
  proxy.script = (request) => {
    if (!isOwnerWrite(request)) return ++count % 9 === 0 ? faults[(count / 9) % 3] : undefined;
    const condition = request.headers['if-match'];
    if (seen.has(condition)) return undefined;
    seen.add(condition);
    lost++;
    return { kind: 'lose-reply', meanwhile };
  };
  await a.releaseShard('s');
  await b.adoptShard('s');
  await b.shard('s').put('k', '2');

  // By the time that the releaser can look, its record has been replaced already.
  let adopted: Promise<unknown>;
  meanwhile = () => {
    meanwhile = async () => {};
    adopted = a.adoptShard('s');
    return adopted;
  };
  await b.releaseShard('s');
  await adopted;
  expect([await a.shard('s').get('k'), await outcomeOf(b.shard('s').get('k')), lost]).toEqual([
    '2',
    'FENCED',
    6,
  ]);
});

test('a store that ignores conditions takes backups, and no shard moves through it', async () => {
  const { url, proxy, sign } = await proxiedStore();
  proxy.script = ({ headers }) =>
    headers['if-match'] || headers['if-none-match']
      ? { kind: 'rewrite', headers: { ...headers, 'if-match': undefined, 'if-none-match': undefined }, sign }
      : undefined;
  const { host } = await hostOn(url, { shards: { s: {} } });
  await host.backup('s');
  expect(await outcomeOf(host.releaseShard('s'))).toBe('UNSUPPORTED');
  expect(await outcomeOf(host.adoptShard('s', { force: true }))).toBe('UNSUPPORTED');
  await host.shard('s').put('still', 'served');
});

test('a move that fails at the change of owner, or at putting the shard in place, can be repeated or undone', async () => {
  const { url, proxy } = await proxiedStore();
  const faults = new ThreadFaults({
    install: { role: 'remote', call: 'rename', path: /\.trash.shard$/, action: 'EIO' },
  });
  const { host, reopen } = await hostOn(url, { shards: { s: {} } }, faults);
  await host.shard('s').put('k', 'v');
  proxy.script = (request) => (isOwnerWrite(request) ? { kind: 'reply', status: 403 } : undefined);
  expect(await outcomeOf(host.releaseShard('s'))).toBe('IO_ERROR');
  proxy.script = () => undefined;

  const again = await reopen();
  const shard = again.shard('s');
  await expect(shard.get('k')).rejects.toThrow('call releaseShard() again');
  faults.on('install', 1);
  expect([await outcomeOf(again.adoptShard('s')), await outcomeOf(shard.get('k'))]).toEqual([
    'IO_ERROR',
    'FENCED',
  ]);
  expect((await again.pruneBackups('s', { keep: 0 })).removed).toHaveLength(1);
  await again.adoptShard('s');
  expect(await shard.get('k')).toBe('v');
});
