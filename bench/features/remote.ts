// Backs up a shard of 1 GiB twice, and then moves it between two processes, beside a quiet neighbour.
// Usage: remote.js [URL] [SCALE]. Without a URL, or with -, the remote is a temporary folder.
import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { formatBytes } from '../../config/format-units.js';
import type { Host } from '../../shards/index.js';
import { ScratchFolder } from '../common/scratch-folder.js';
import { formatNumber, formatTable } from '../common/text-table.js';
import {
  BUDGET_BYTES,
  keyOf,
  MIB,
  neighbourAlone,
  neighbourDuring,
  open,
  type Setting,
  VALUE_BYTES,
  values,
} from './remote-host.js';
import type { Cue, Outcome } from './remote-mover.js';

const BATCH_SIZE = 100;
const MEMORY_TARGET_BYTES = 256 * MIB;

const words = process.argv.slice(2);
const isNumber = (word: string): boolean => !Number.isNaN(Number(word));
const scale = Number(words.find(isNumber) ?? 1);
const keys = Math.ceil((scale * 1024 * MIB) / VALUE_BYTES);
if (!(keys > 0)) throw new Error('Usage: remote.js [URL] [SCALE], with a scale above 0');

using folder = new ScratchFolder(tmpdir(), 'shardhost-remote-');
const url = words.find((word) => word !== '-' && !isNumber(word)) ?? join(folder.path, 'remote');
// No shard of the user's in that remote can have this name.
const shard = `bench-${randomUUID()}`;
const aloneMs = Math.max(1000, 5000 * Math.min(1, scale));
const [here, there] = ['here', 'there'].map(
  (name): Setting => ({ dir: join(folder.path, name), url, shard, aloneMs }),
);
const rows: string[][] = [];

const seconds = (startMs: number): string => `${formatNumber((performance.now() - startMs) / 1000)} s`;
const slowdown = (aloneP99Ms: number, p99Ms: number): string =>
  `${formatNumber(aloneP99Ms)} → ${formatNumber(p99Ms)} ms, ${(p99Ms / aloneP99Ms).toFixed(2)}×`;

async function load(host: Host, first: number, end: number): Promise<void> {
  const data = host.shard<string, Buffer>(shard, { valueEncoding: 'buffer' });
  for (let at = first; at < end; at += BATCH_SIZE) {
    const indexes = Array.from({ length: Math.min(BATCH_SIZE, end - at) }, (_, offset) => at + offset);
    await data.batch(
      indexes.map((index) => ({ type: 'put', key: keyOf(index), value: values.cut(index, VALUE_BYTES) })),
    );
  }
}

async function untilIdle(host: Host): Promise<void> {
  for (let looks = 0; looks < 3; await sleep(100)) {
    const { compactionPool, deletion } = (await host.stats()).resources;
    looks = compactionPool.running + compactionPool.queued + deletion.pendingBytes === 0 ? looks + 1 : 0;
  }
}

async function backUpTwice(): Promise<void> {
  await using host = await open(here);
  await host.createShard(shard, { compression: 'none' });
  await load(host, 0, keys);
  await host.shard(shard).flush();
  await untilIdle(host);
  const aloneP99Ms = await neighbourAlone(host, here);
  const startMs = performance.now();
  const [p99Ms, first] = await neighbourDuring(host, () => host.backup(shard));
  rows.push(['First backup', `${formatBytes(first.uploadedBytes)} in ${seconds(startMs)}`, '']);
  rows.push(["  the neighbour's p99", slowdown(aloneP99Ms, p99Ms), '3×']);
  await load(host, keys, Math.ceil(keys * 1.01));
  const againMs = performance.now();
  const { uploadedBytes } = await host.backup(shard);
  rows.push(['Second backup, after 1% more', `${formatBytes(uploadedBytes)} in ${seconds(againMs)}`, '']);
  rows.push(['  of the first', `${formatNumber((100 * uploadedBytes) / first.uploadedBytes)}%`, '10%']);
  await untilIdle(host);
}

async function startMover(setting: Setting): Promise<(cue: Cue) => Promise<Outcome>> {
  const child = fork(fileURLToPath(new URL('remote-mover.js', import.meta.url)), [JSON.stringify(setting)]);
  const stop = (): boolean => child.kill();
  process.once('exit', stop);
  const ended = once(child, 'exit').then(([code]) => {
    process.off('exit', stop);
    if (code !== 0) throw new Error(`a host's process ended with ${code}`);
    return [];
  });
  await Promise.race([once(child, 'message'), ended]);
  return async (cue) => {
    child.send(cue);
    return (await Promise.all([once(child, 'message'), ended]))[0][0];
  };
}

/** It starts from an empty remote, so that all of the shard is copied both ways. */
async function move(from: Setting, to: Setting, wait: boolean): Promise<void> {
  await emptyRemote();
  const release = await startMover(from);
  const adopt = await startMover(to);
  const startMs = performance.now();
  const releasing = release({ role: 'release' });
  if (!wait) await releasing;
  const [released, adopted] = await Promise.all([releasing, adopt({ role: 'adopt', wait, keys })]);
  if (adopted.writes !== released.writes)
    throw new Error(`${released.writes} writes left, and ${adopted.writes} arrived`);
  rows.push([wait ? 'Move to a waiting adopter' : 'Move, adopting after the release', seconds(startMs), '']);
  rows.push(['  write pause', `${formatNumber(adopted.writeMs - released.writeMs)} ms`, '']);
  for (const [who, { peakBytes, aloneP99Ms, p99Ms }] of [
    ['releaser', released],
    ['adopter', adopted],
  ] as const) {
    rows.push([`  ${who}: peak memory`, formatBytes(peakBytes), formatBytes(MEMORY_TARGET_BYTES)]);
    rows.push([`  ${who}: the neighbour's p99`, slowdown(aloneP99Ms, p99Ms), '3×']);
  }
}

/** Only the shard's owner record stays. */
async function emptyRemote(): Promise<void> {
  await using host = await open(here);
  await host.pruneBackups(shard, { keep: 0 });
}

await backUpTwice();
await move(here, there, true);
await move(there, here, false);
await emptyRemote();
console.log(
  `A shard of ${formatBytes(keys * VALUE_BYTES)}, on hosts with a budget of ${formatBytes(BUDGET_BYTES)}`,
);
console.log(formatTable([['', 'Measured', 'Target'], ...rows]));
