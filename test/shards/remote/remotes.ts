import { pathToFileURL } from 'node:url';
import { onTestFinished } from 'vitest';
import { decodeChecked, encodeChecked } from '../../../dist/shards/checked-json.js';
import { openStore } from '../../../dist/shards/remote/store/open-store.js';
import { shardFolderName } from '../../../dist/shards/root-layout.js';
import { binary, newFolder, testHost } from '../../support/hosts.js';

/** Gives the URL of an empty remote. */
export type NewRemote = () => Promise<string>;

export const newFileRemote: NewRemote = async () => pathToFileURL(newFolder()).href;

/** A host that can be closed and opened again in the same folder. */
export async function hostOn(url: string, settings = {}, faults = undefined) {
  const config = { dir: newFolder(), workers: 1, remote: { url }, ...settings };
  let latest = await testHost(config, faults);
  const reopen = async (changes = {}) => {
    await latest.close();
    latest = await testHost({ ...config, ...changes }, faults);
    return latest;
  };
  return { host: latest, dir: config.dir, reopen };
}

/** One shard's objects, seen from outside any host. */
export async function objectsOf(url: string, name: string) {
  const store = await openStore(url);
  onTestFinished(() => store.close());
  const prefix = `shards/${shardFolderName(name)}/`;
  const objects = {
    async list(folder = '') {
      const keys: string[] = [];
      for await (const { key } of store.list(prefix + folder)) keys.push(key.slice(prefix.length));
      return keys;
    },
    get: async (key: string) => Buffer.from((await store.get(prefix + key)).body),
    put: (key: string, body: Uint8Array) => store.put(prefix + key, body, { kind: 'always' }),
    delete: (key: string) => store.delete(prefix + key),
    read: async (key: string) => decodeChecked(await objects.get(key)),
    write: (key: string, record) => objects.put(key, encodeChecked(record)),
  };
  return objects;
}

/** As text, which is far quicker to compare than buffers. */
export async function contentsOf(host, name: string): Promise<string[]> {
  return (await binary(host, name).iterator().all()).map(
    ([key, value]) => `${key} ${value.toString('base64')}`,
  );
}

/** Options that abort a transfer once `isFarEnough` says so. */
export function abortedWhen(isFarEnough) {
  const controller = new AbortController();
  return { signal: controller.signal, onProgress: (progress) => isFarEnough(progress) && controller.abort() };
}
