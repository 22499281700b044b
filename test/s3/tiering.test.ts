import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { contentsOf, hostOn } from '../shards/remote/remotes.ts';
import { sharedHost } from '../shards/remote/shared-host.ts';
import { coldShard, statsOf, tieringSuite } from '../shards/remote/tiering-suite.ts';
import { SLOW_DOWN } from '../support/faulty-proxy.ts';
import { binary, fill, KIB, keyOf, MIB, outcomeOf, until } from '../support/hosts.js';
import { freshS3Remote } from '../support/s3-remote.ts';
import { proxiedStore } from './proxied-store.ts';

tieringSuite(
  sharedHost(async () => (await freshS3Remote()).url),
  ['leveled'],
);

const UNCACHED = { fillCache: false };

/** Near reads share a request, far ones run together, and the cache spares both. */
async function checkRequests(site, proxy) {
  const { host, contents, tables } = await coldShard(site, 'b', MIB, { partitioned: true, compaction: {} });
  const shard = binary(host, 'b');
  const requestsFor = async (work) => {
    const before = proxy.requests.length;
    await work();
    return proxy.requests.length - before;
  };
  const keys = (count, step) => Array.from({ length: count }, (_, index) => keyOf(index * step));
  expect(await requestsFor(() => shard.get(`${keyOf(5)}-absent`))).toBe(0);
  expect(await requestsFor(() => shard.get(keyOf(1000)))).toBe(1);
  expect(proxy.requests.at(-1).headers.range).toMatch(/^bytes=\d+-\d+$/);
  expect(await requestsFor(() => shard.get(keyOf(1000)))).toBe(0);
  expect(await requestsFor(() => shard.getMany(keys(50, 0), UNCACHED))).toBeLessThanOrEqual(2);
  expect(await requestsFor(() => shard.getMany(keys(100, 1), UNCACHED))).toBeLessThanOrEqual(4);

  // None is answered until all have come.
  let waiting = 0;
  proxy.script = async () => {
    waiting++;
    await until(() => waiting >= 8);
    return undefined;
  };
  expect(await requestsFor(() => shard.getMany(keys(8, 125), UNCACHED))).toBe(8);
  expect(await requestsFor(() => shard.keys({ reverse: true, ...UNCACHED }).all())).toBeLessThanOrEqual(8);

  proxy.failNext('GetObject', SLOW_DOWN, { kind: 'drop' }, { kind: 'cut-reply', afterBytes: 100 });
  proxy.failNext('PutObject', SLOW_DOWN, { kind: 'lose-reply' });
  proxy.failNext('DeleteObject', { kind: 'lose-reply' });
  await shard.compact();
  expect([await contentsOf(host, 'b'), proxy.unmet()]).toEqual([contents, 0]);
  // Its new table is not in the cache.
  await shard.compact();
  return tables;
}

test('reads take few requests, and a store that hangs or is gone holds up only those that need it', async () => {
  const { url, proxy } = await proxiedStore();
  const site = { url, ...(await hostOn(url)) };
  const tables = await checkRequests(site, proxy);
  const { host } = await coldShard(site, 'a', 64 * KIB, { writeBufferSize: '16KiB' });
  const shard = binary(host, 'a');
  let isGone = false;
  proxy.script = async () => {
    await until(() => isGone);
    return { kind: 'drop' };
  };
  const overtaken = outcomeOf(host.shard('b').get(keyOf(1), UNCACHED));
  const dropped = host.dropShard('b');
  const cold = outcomeOf(shard.get(keyOf(1)));
  // More flushes than level 0 may hold, while a compaction waits for its inputs.
  for (let round = 0; round < 40; round++) {
    await Promise.all([
      shard.put(keyOf(0), Buffer.from([round])),
      shard.put(keyOf(63), Buffer.from([round])),
    ]);
    await shard.flush();
  }
  expect([...(await shard.get(keyOf(0)))]).toEqual([39]);
  expect(await Promise.race([cold, sleep(1, 'waiting')])).toBe('waiting');

  isGone = true;
  const calls = [shard.get(keyOf(30)), shard.keys().all(), shard.compact()];
  const errors = await Promise.all(calls.map((call) => call.catch((error) => error)));
  for (const { code, message } of errors) {
    expect(['IO_ERROR', 'TIMEOUT']).toContain(code);
    expect(message).toContain(url);
  }
  expect((await statsOf(host)).error).not.toBeNull();
  await fill(shard, 16 * KIB, { first: 1000 });
  await dropped;
  expect([await cold, await overtaken]).toEqual([expect.stringMatching(/IO_ERROR|TIMEOUT/), 'CLOSED']);

  proxy.script = () => undefined;
  await host.dropShard('a');
  await until(async () => (await tables()).length === 0);
}, 60_000);
