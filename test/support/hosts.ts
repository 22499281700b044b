import { spawn } from 'node:child_process';
import { createCipheriv, createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { openHostWith } from '../../dist/shards/api/host.js';

export const KIB = 1024;
export const MIB = 1024 * KIB;

/** Options under which a few kilobytes make flushes and compactions. */
export const TINY = {
  writeBufferSize: '2KiB',
  blockSize: 256,
  compaction: { targetFileSize: '2KiB', levelBaseSize: '4KiB' },
};

export function newFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'shardhost-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A silent host, in a new folder unless `config` names one, that is closed when the test ends. */
export async function testHost(config = {}, faults = undefined) {
  const complete = { dir: config.dir ?? newFolder(), log: { level: 'silent' }, ...config };
  const host = await openHostWith(complete, faults?.injection);
  onTestFinished(async () => {
    for (const name of faults?.names ?? []) faults.off(name);
    await host.close().catch(() => {});
  });
  return host;
}

export const namesOf = (count, prefix = 's') => Array.from({ length: count }, (_, index) => prefix + index);
export const declared = (names, options = {}) => Object.fromEntries(names.map((name) => [name, options]));
export const keyOf = (index) => `key${String(index).padStart(8, '0')}`;
export const binary = (host, name) => host.shard(name, { valueEncoding: 'buffer' });

export function budget(limit, capacity = 2 * limit) {
  return { blockCache: { capacity }, writeBufferManager: { limit } };
}

/** Bytes that do not compress, the same for the same seed. */
export function noise(length, seed) {
  const key = createHash('md5').update(String(seed)).digest();
  return createCipheriv('aes-128-ctr', key, key).update(Buffer.alloc(length));
}

/** Writes `bytes` under the keys from `first`, in an order that makes tables overlap. */
export async function fill(shard, bytes, { first = 0, valueBytes = KIB, batchSize = 16 } = {}) {
  const count = bytes / valueBytes;
  for (let done = 0; done < count; done += batchSize) {
    const values = noise(batchSize * valueBytes, first + done);
    const operations = Array.from({ length: Math.min(batchSize, count - done) }, (_, index) => ({
      type: 'put',
      key: keyOf(first + (((done + index) * 7919) % count)),
      value: values.subarray(index * valueBytes, (index + 1) * valueBytes),
    }));
    await shard.batch(operations);
  }
}

/** Resolves with the first truthy result. A condition that never comes runs into the test's time limit. */
export async function until(condition) {
  for (;;) {
    const result = await condition();
    if (result) return result;
    await sleep(5);
  }
}

export function untilStats(host, condition) {
  return until(async () => {
    const stats = await host.stats();
    return condition(stats) && stats;
  });
}

export function untilQuiet(host) {
  let quietLooks = 0;
  return untilStats(host, ({ resources: { compactionPool, writeBufferManager } }) => {
    const isQuiet = compactionPool.running + compactionPool.queued === 0;
    quietLooks = isQuiet && writeBufferManager.used === writeBufferManager.active ? quietLooks + 1 : 0;
    return quietLooks === 3;
  });
}

/** Hands `look` the statistics again and again while `work` runs. */
export async function watching(host, work, look) {
  let isDone = false;
  const done = work.finally(() => {
    isDone = true;
  });
  done.catch(() => {});
  while (!isDone) {
    look(await host.stats());
    await sleep(2);
  }
  return done;
}

/** `'fulfilled'`, or the code of the rejection. */
export const outcomeOf = (promise) =>
  promise.then(
    () => 'fulfilled',
    (error) => error.code,
  );

/** Runs `body` as a module in a process of its own, with `openHost` in scope. */
export function startProgram(body, flags = []) {
  const entry = new URL('../../dist/shards/index.js', import.meta.url).href;
  const source = `import { openHost } from ${JSON.stringify(entry)};\n${body}`;
  const child = spawn(process.execPath, [...flags, '--input-type=module', '--eval', source]);
  const program = { stdout: '', stderr: '', exited: once(child, 'close').then(([code]) => code) };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].on('data', (data) => {
      program[stream] += data;
    });
  }
  program.printed = (text) =>
    until(() => {
      if (program.stdout.includes(text)) return true;
      if (child.exitCode !== null && child.stdout.closed)
        throw new Error(`the program ended: ${program.stderr}`);
      return false;
    });
  program.kill = () => {
    child.kill('SIGKILL');
    return program.exited;
  };
  onTestFinished(program.kill);
  return program;
}
