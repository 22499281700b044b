import { expect, test } from 'vitest';
import { backupsSuite } from '../shards/remote/backups-suite.ts';
import { contentsOf, hostOn, objectsOf } from '../shards/remote/remotes.ts';
import { SLOW_DOWN } from '../support/faulty-proxy.ts';
import { binary, fill, KIB, MIB } from '../support/hosts.js';
import { freshS3Remote } from '../support/s3-remote.ts';
import { proxiedStore } from './proxied-store.ts';

backupsSuite(async () => (await freshS3Remote()).url);

test('a backup in parts, a prune and a restore come through a faulty network', async () => {
  const { url, proxy } = await proxiedStore();
  const { host } = await hostOn(url, { shards: { a: {} } });
  await fill(binary(host, 'a'), 6 * MIB, { valueBytes: 64 * KIB });
  proxy.failNext(
    'PutObject',
    SLOW_DOWN,
    { kind: 'lose-reply' },
    { kind: 'drop' },
    { kind: 'cut-request', afterBytes: 5 },
  );
  proxy.failNext(
    'UploadPart',
    { kind: 'cut-request', afterBytes: MIB },
    { kind: 'damage-request' },
    SLOW_DOWN,
  );
  proxy.failNext('CompleteMultipartUpload', { kind: 'lose-reply' });
  proxy.failNext('ListObjectsV2', SLOW_DOWN, { kind: 'cut-reply', afterBytes: 50 });
  const { id } = await host.backup('a');
  await host.backup('a');
  proxy.failNext('DeleteObject', { kind: 'lose-reply' }, SLOW_DOWN);
  expect((await host.pruneBackups('a', { keep: 1 })).removed).toEqual([id]);

  let cuts = 0;
  proxy.script = ({ operation, url }) =>
    operation === 'GetObject' && url.pathname.includes('/files/') && cuts++ < 6
      ? { kind: 'cut-reply', afterBytes: cuts % 2 ? 7 : MIB }
      : undefined;
  await host.restore('a', { as: 'b' });
  expect(proxy.unmet()).toBe(0);
  expect(await contentsOf(host, 'b')).toEqual(await contentsOf(host, 'a'));
  expect(await (await objectsOf(url, 'a')).list('claims/')).toEqual([]);
});

test('a refusal by the store names no credential, in the error, the log or the statistics', async () => {
  const { url, proxy, env } = await proxiedStore();
  const lines = [];
  const { pino } = await import('pino');
  const log = pino({ level: 'debug' }, { write: (line) => lines.push(line) });
  const { host: first, reopen } = await hostOn(url, { shards: { a: {} }, log });
  await first.backup('a');
  const { AWS_ACCESS_KEY_ID: id, AWS_SECRET_ACCESS_KEY: secret } = env;
  proxy.script = () => ({
    kind: 'reply',
    status: 403,
    fields: { Code: 'InvalidAccessKeyId', AWSAccessKeyId: id },
  });

  // It cannot tell whether it has been taken over, and so serves the shard only once the store is back.
  const host = await reopen();
  const errors = await Promise.all(
    [host.shard('a').put('k', 'v'), host.backup('a')].map((call) => call.catch((error) => error)),
  );
  expect(errors.map(({ code }) => code)).toEqual(['IO_ERROR', 'IO_ERROR']);
  const shown = JSON.stringify([errors.map(({ message }) => message), lines, await host.stats()]);
  expect(shown).toContain('InvalidAccessKeyId');
  expect([id, secret].filter((credential) => shown.includes(credential))).toEqual([]);
  proxy.script = () => undefined;
  await host.shard('a').put('k', 'v');
});
