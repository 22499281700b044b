import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { openStore } from '../../../../dist/shards/remote/store/open-store.js';
import { newFolder } from '../../../support/hosts.ts';
import { ABSENT, ALWAYS, bytes, keysOf, storeContract, textOf, unchanged } from './store-contract.ts';

function freshRemote() {
  const folder = join(newFolder(), 'the remote');
  const url = pathToFileURL(folder).href;
  const open = async (options = {}) => {
    const store = await openStore(url, options);
    onTestFinished(() => store.close());
    return store;
  };
  return { folder, url, open };
}

/** Runs `body` in another process, in which `openStore`, `url` and `fs` are defined. */
function otherProcess(url: string, body: string) {
  const module = new URL('../../../../dist/shards/remote/store/open-store.js', import.meta.url);
  const program = `
    import fs from 'node:fs/promises';
    import { openStore } from '${module}';
    const url = '${url}';
    ${body}`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', program], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return { child, exited: once(child, 'exit'), line: async () => (await lines.next()).value };
}

storeContract(async () => {
  const { open } = freshRemote();
  return () => open();
});

test('processes that count by conditional writes lose no step', async () => {
  const { url, open } = freshRemote();
  const store = await open();
  await store.put('count', bytes('0'), ABSENT);
  const counting = `
    const store = await openStore(url);
    console.log('ready');
    await process.stdin.toArray();
    for (let steps = 0; steps < 20; ) {
      const { body, version } = await store.get('count');
      if (await store.put('count', Buffer.from(String(Number(body) + 1)), { kind: 'unchanged', version })) steps++;
      // Each removes the folder that the others are about to write in.
      await store.put('busy/folder/' + process.pid, body, { kind: 'always' });
      await store.delete('busy/folder/' + process.pid);
    }`;
  const counters = [1, 2, 3].map(() => otherProcess(url, counting));
  await Promise.all(counters.map(({ line }) => line()));
  for (const { child } of counters) child.stdin.end();
  for (const { exited } of counters) expect(await exited).toEqual([0, null]);
  expect(await textOf(store, 'count')).toBe('60');
});

test('a process that is killed with the lock leaves the old object, no lock, and a draft to drop', async () => {
  const { folder, url, open } = freshRemote();
  const store = await open({ retryForMs: 30 });
  const version = await store.put('a/k', bytes('old'), ABSENT);
  const { child, line, exited } = otherProcess(
    url,
    `fs.rename = () => new Promise(() => console.log('about to rename'));
    process.stdin.resume();
    (await openStore(url)).put('a/k', Buffer.from('killed'), { kind: 'always' });`,
  );
  await line();
  await expect(store.put('a/k', bytes('new'), unchanged(version))).rejects.toMatchObject({ code: 'TIMEOUT' });
  await expect(store.delete('a/k')).rejects.toThrow('another process has held');
  child.kill('SIGKILL');
  await exited;
  expect(await keysOf(store)).toEqual(['a/k']);
  expect(await store.put('a/k', bytes('new'), unchanged(version))).toBeDefined();
  expect(readdirSync(join(folder, 'a'))).toHaveLength(2);
  await store.dropUnfinishedUploads('a/');
  expect(readdirSync(join(folder, 'a'))).toEqual(['k']);
});

test('a content that comes back has a new version', async () => {
  const store = await freshRemote().open();
  const versions = [];
  for (let round = 0; round < 10; round++) versions.push(await store.put('k', bytes('same'), ALWAYS));
  expect(new Set(versions).size).toBe(10);
  expect(await store.put('k', bytes('late'), unchanged(versions[8]))).toBeUndefined();
});

test('a file is synced before it has its name, and its folders before anyone is told of it', async () => {
  const { folder, open } = freshRemote();
  const syncs: string[] = [];
  const syncGate = (sync) => {
    syncs.push(existsSync(join(folder, 'a/b/k')) ? 'named' : 'unnamed');
    return sync();
  };
  const store = await open({ syncGate });
  const syncsOf = async (call: () => Promise<unknown>) => {
    syncs.length = 0;
    await call();
    return [...syncs];
  };
  await store.put('first', bytes(''), ALWAYS);
  const folders = ['named', 'named', 'named'];
  expect(await syncsOf(() => store.put('a/b/k', bytes('x'), ALWAYS))).toEqual(['unnamed', ...folders]);
  expect(await syncsOf(() => store.get('a/b/k'))).toEqual(folders);
  expect(await syncsOf(() => keysOf(store, 'a'))).toEqual(folders);
  expect(await syncsOf(() => store.delete('a/b/k'))).toContain('unnamed');
  expect(existsSync(join(folder, 'a'))).toBe(false);
});

test('syncs run one at a time', async () => {
  let running = 0;
  let most = 0;
  const syncGate = async (sync) => {
    most = Math.max(most, ++running);
    await sync();
    running--;
  };
  const store = await freshRemote().open({ syncGate });
  await Promise.all(Array.from({ length: 12 }, (_, index) => store.put(`k${index}`, bytes('x'), ABSENT)));
  expect(most).toBe(1);
});

test('a write whose sync fails changes nothing', async () => {
  const { folder, open } = freshRemote();
  let failure: Error | undefined;
  const store = await open({ syncGate: (sync) => (failure ? Promise.reject(failure) : sync()) });
  await store.put('a/k', bytes('old'), ALWAYS);
  failure = Object.assign(new Error('no space left on device'), { code: 'ENOSPC' });
  await expect(store.put('a/k', bytes('new'), ALWAYS)).rejects.toMatchObject({
    code: 'IO_ERROR',
    message: `${store.url}/a/k: no space left on device`,
  });
  expect(readdirSync(join(folder, 'a'))).toEqual(['k']);
  expect(readFileSync(join(folder, 'a/k'), 'utf8')).toBe('old');
});

test('reads make no folder, and a remote that is a file is an error', async () => {
  const { folder, url, open } = freshRemote();
  const store = await open();
  expect([await store.get('k'), await keysOf(store), existsSync(folder)]).toEqual([undefined, [], false]);
  writeFileSync(folder, '');
  await expect(store.put('k', bytes('x'), ALWAYS)).rejects.toThrow(`${url}/k: EEXIST`);
});

test('a file that no key can name is not listed', async () => {
  const { folder, open } = freshRemote();
  mkdirSync(folder);
  for (const name of ['line\nbreak', 'plain']) writeFileSync(join(folder, name), '');
  expect(await keysOf(await open())).toEqual(['plain']);
});
