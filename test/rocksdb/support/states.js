// The states in which a shard's writes can be handed to RocksDB.
import assert from 'node:assert/strict';
import { dirname, join } from 'node:path';
import { startProgram, testHost } from '../../support/hosts.js';

export const STATES = ['killed', 'flushed'];

/** Runs `work` on the shard at `path`, with text keys and values. A later call uses the same host folder. */
export async function withTextShard(path, options, work) {
  const host = await testHost(configOf(path, options));
  try {
    return await work(host.shard('main'), host);
  } finally {
    await host.close();
  }
}

/** `state` is one of `STATES`, or `closed`. `work` may run in another process, so it can use only its arguments. */
export async function leave(state, path, options, work, data = null) {
  if (state !== 'killed') {
    return withTextShard(path, options, async (shard, host) => {
      await work(shard, host, data);
      if (state === 'flushed') await shard.flush();
    });
  }
  const program = startProgram(`
    const host = await openHost(${JSON.stringify(configOf(path, options))});
    await (${work})(host.shard('main'), host, ${JSON.stringify(data)});
    process.kill(process.pid, 'SIGKILL');`);
  assert.equal(await program.exited, null, program.stderr);
}

export const siblingOf = (path) => `${path}-sibling`;

export function configOf(path, options) {
  const shards = { main: { ...options, path }, sibling: { path: siblingOf(path) } };
  return { dir: join(dirname(path), 'host'), workers: 1, log: { level: 'silent' }, shards };
}

/** What RocksDB has in a family, as an object of Latin-1 text. */
export function textIn(rocksdb, path, family = 'default') {
  const text = (hexText) => Buffer.from(hexText, 'hex').toString('latin1');
  return Object.fromEntries(rocksdb.scan(path, family).map((row) => row.map(text)));
}

export async function textOf(family, options = {}) {
  return Object.fromEntries(await family.iterator(options).all());
}
