// One end of a move, in a process of its own so that its peak memory is that of the move.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Host } from '../../shards/index.js';
import { systemCode } from '../../src/errors.js';
import {
  keyOf,
  neighbourAlone,
  neighbourDuring,
  open,
  type Setting,
  VALUE_BYTES,
  values,
} from './remote-host.js';

const WRITE_EVERY_MS = 2;
const CHECKED_KEYS = 1000;

export type Cue =
  { readonly role: 'release' } | { readonly role: 'adopt'; readonly wait: boolean; readonly keys: number };

export interface Outcome {
  /** The wall clock at the releaser's last acknowledged write, or at the adopter's first. */
  readonly writeMs: number;
  /** Of the writes during the release: how many the releaser acknowledged, or the adopter found. */
  readonly writes: number;
  readonly aloneP99Ms: number;
  readonly p99Ms: number;
  readonly peakBytes: number;
}

type Writes = Pick<Outcome, 'writeMs' | 'writes'>;

const setting: Setting = JSON.parse(process.argv[2]);
const shardOf = (host: Host) => host.shard<string, Buffer>(setting.shard, { valueEncoding: 'buffer' });

async function release(host: Host): Promise<Writes> {
  const shard = shardOf(host);
  await shard.deleteRange('live', 'livf');
  const written = { writeMs: Date.now(), writes: 0 };
  const writer = async (): Promise<never> => {
    for (;;) {
      await shard.put(`live${written.writes}`, values.cut(written.writes, VALUE_BYTES));
      Object.assign(written, { writeMs: Date.now(), writes: written.writes + 1 });
      await sleep(WRITE_EVERY_MS);
    }
  };
  const fenced = writer().catch((error) => {
    if (systemCode(error) !== 'FENCED') throw error;
  });
  await Promise.all([host.releaseShard(setting.shard), fenced]);
  return written;
}

async function adopt(host: Host, wait: boolean): Promise<Writes> {
  await host.adoptShard(setting.shard, { wait });
  await shardOf(host).put('first', values.cut(0, VALUE_BYTES));
  return { writeMs: Date.now(), writes: 0 };
}

/** Reads a sample of what was loaded, and counts what was written during the release. */
async function check(host: Host, keys: number): Promise<number> {
  const shard = shardOf(host);
  for (let index = 0; index < keys; index += Math.ceil(keys / CHECKED_KEYS))
    if (!(await shard.get(keyOf(index)))?.equals(values.cut(index, VALUE_BYTES)))
      throw new Error(`key ${index} is wrong`);
  return (await shard.keys({ prefix: 'live' }).all()).length;
}

await using host = await open(setting);
const aloneP99Ms = await neighbourAlone(host, setting);
const cued = once(process, 'message');
process.send?.('ready');
const [cue] = (await cued) as [Cue];
const [p99Ms, written] = await neighbourDuring(host, () =>
  cue.role === 'release' ? release(host) : adopt(host, cue.wait),
);
const peakBytes = 1024 * process.resourceUsage().maxRSS;
const writes = cue.role === 'adopt' ? await check(host, cue.keys) : written.writes;
const outcome: Outcome = { ...written, writes, aloneP99Ms, p99Ms, peakBytes };
process.send?.(outcome, () => process.disconnect());
