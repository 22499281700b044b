import { describe, expect, test } from 'vitest';
import { ABSENT, ALWAYS, bytes, keysOf, textOf, unchanged } from '../shards/remote/store/store-contract.ts';
import type { Fault } from '../support/faulty-proxy.ts';
import { proxiedStore } from './proxied-store.ts';

const REFUSED: Fault = { kind: 'reply', status: 412, fields: { Code: 'PreconditionFailed' } };
const CONFLICT: Fault = { kind: 'reply', status: 409, fields: { Code: 'ConditionalRequestConflict' } };

describe.each(['absent', 'unchanged'])('a write if %s', (kind) => {
  async function prepared() {
    const setup = await proxiedStore();
    // The store thus knows how to write If-Match, and a fault meets the write that takes effect.
    await setup.store.honoursConditions();
    const condition =
      kind === 'absent' ? ABSENT : unchanged(await setup.direct.put('k', bytes('old'), ALWAYS));
    const rival = () => setup.direct.put('k', bytes('rival'), condition);
    return { ...setup, rival, write: () => setup.store.put('k', bytes('ours'), condition) };
  }

  test('has won though its reply was lost', async () => {
    const { direct, proxy, write, rival } = await prepared();
    let rivalVersion: unknown = 'not tried';
    const meanwhile = async () => {
      rivalVersion = await rival();
    };
    proxy.failNext('PutObject', { kind: 'lose-reply', meanwhile });
    const version = await write();
    expect(rivalVersion).toBeUndefined();
    expect(await direct.get('k')).toEqual({ body: bytes('ours'), version });
  });

  test('has lost though its refusal was lost', async () => {
    const { direct, proxy, write, rival } = await prepared();
    await rival();
    proxy.failNext('PutObject', { kind: 'lose-reply' });
    expect(await write()).toBeUndefined();
    expect(await textOf(direct, 'k')).toBe('rival');
  });

  test('fails rather than guesses when it cannot look at the object', async () => {
    const { proxy, write } = await prepared();
    proxy.failNext('PutObject', { kind: 'lose-reply' });
    proxy.failNext('GetObject', { kind: 'reply', status: 403, fields: { Code: 'AccessDenied' } });
    await expect(write()).rejects.toMatchObject({ code: 'IO_ERROR' });
  });

  test.each([true, false])('is made again after a 409 (the rival won: %s)', async (rivalWins) => {
    const { direct, proxy, write, rival } = await prepared();
    if (rivalWins) await rival();
    proxy.failNext('PutObject', CONFLICT);
    expect((await write()) === undefined).toBe(rivalWins);
    expect(await textOf(direct, 'k')).toBe(rivalWins ? 'rival' : 'ours');
  });
});

test('a 404 to If-Match means that the condition does not hold', async () => {
  const { store, proxy } = await proxiedStore();
  const version = await store.put('k', bytes('old'), ALWAYS);
  await store.delete('k');
  proxy.failNext('PutObject', { kind: 'reply', status: 404, fields: { Code: 'NoSuchKey' } });
  expect(await store.put('k', bytes('new'), unchanged(version))).toBeUndefined();
});

test.each([
  ['bare, as Ceph 16 does', false, [true, false, false, false]],
  ['in quotes, as HTTP and AWS have it', true, [true, true, true]],
])('a store that wants If-Match %s gets it so', async (_name, wantsQuotes, quotesSent) => {
  const { store, proxy, sign } = await proxiedStore();
  proxy.script = ({ headers }) => {
    const tag = headers['if-match'];
    if (tag === undefined) return undefined;
    if (tag.startsWith('"') !== wantsQuotes) return REFUSED;
    return { kind: 'rewrite', headers: { ...headers, 'if-match': tag.replaceAll('"', '') }, sign };
  };
  const first = await store.put('k', bytes('one'), ABSENT);
  const second = await store.put('k', bytes('two'), unchanged(first));
  expect(await store.put('k', bytes('stale'), unchanged(first))).toBeUndefined();
  await store.put('k', bytes('three'), unchanged(second));
  expect(await textOf(store, 'k')).toBe('three');
  const tags = proxy.seen('PutObject').flatMap(({ headers }) => headers['if-match'] ?? []);
  expect(tags.map((tag) => tag.startsWith('"'))).toEqual(quotesSent);
  expect(await store.honoursConditions()).toBe(true);
});

describe.each(['if-match', 'if-none-match'])('a store is found out', (name) => {
  test.each(['ignores', 'always refuses', 'has not implemented'])(`that %s ${name}`, async (way) => {
    const { store, proxy, sign } = await proxiedStore();
    proxy.script = ({ headers }) => {
      if (headers[name] === undefined) return undefined;
      if (way === 'ignores') return { kind: 'rewrite', headers: { ...headers, [name]: undefined }, sign };
      return way === 'always refuses' ? REFUSED : { kind: 'reply', status: 501 };
    };
    expect(await store.honoursConditions()).toBe(false);
    expect(await keysOf(store)).toEqual([]);
  });
});

test('a store that is down is not taken for one that ignores conditions', async () => {
  const { store, proxy } = await proxiedStore({ retryForMs: 50 });
  proxy.failNext('PutObject', ...Array(20).fill({ kind: 'drop' }));
  await expect(store.honoursConditions()).rejects.toMatchObject({ code: 'IO_ERROR' });
});
