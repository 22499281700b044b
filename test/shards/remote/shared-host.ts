import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, onTestFinished } from 'vitest';
import { openHostWith } from '../../../dist/shards/api/host.js';
import type { NewRemote } from './remotes.ts';

/**
 * One host for the tests of a file, since starting its threads takes longer than most of them. By default its
 * remote is a folder. The shard `copy` is declared at `copyPath`, for a test to put a database there.
 */
export function sharedHost(newRemote?: NewRemote, faults = undefined) {
  const folder = mkdtempSync(join(tmpdir(), 'shardhost-test-'));
  const [dir, copyPath] = [join(folder, 'data'), join(folder, 'copy')];
  let url: string;
  let host: Awaited<ReturnType<typeof openHostWith>> | undefined;
  const close = async () => {
    await host?.close();
    host = undefined;
  };
  const reopen = async (changes = {}) => {
    await close();
    const shards = { copy: { path: copyPath } };
    const config = { dir, workers: 1, log: { level: 'silent' }, remote: { url }, shards, ...changes };
    if (Object.keys(changes).length > 0) onTestFinished(close);
    host = await openHostWith(config, faults?.injection);
    return host;
  };
  afterAll(async () => {
    await close();
    rmSync(folder, { recursive: true, force: true });
  });

  /** For one test, whose shards are dropped when it ends. */
  return async () => {
    url ??= (await newRemote?.()) ?? pathToFileURL(join(folder, 'remote')).href;
    onTestFinished(async () => {
      for (const name of faults?.names ?? []) faults.off(name);
      if (host === undefined) return;
      for (const name of Object.keys((await host.stats()).shards))
        if (name !== 'copy') await host.dropShard(name);
    });
    return { host: host ?? (await reopen()), url, dir, copyPath, reopen };
  };
}

export type SharedHost = ReturnType<typeof sharedHost>;
