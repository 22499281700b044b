import { statSync } from 'node:fs';
import { statedConfig } from '../config/config-input.js';
import { type HostConfig, loadHostConfig } from '../config/host-config.js';
import { nearestName } from '../config/nearest-name.js';
import { type Family, type Host, openHost, type Shard, ShardhostError } from '../shards/index.js';
import { systemCode } from '../src/errors.js';
import type { HostFlags, KeyspaceFlags } from './arguments.js';

export interface Access {
  /** The shard that is to be written to. Only then is a missing host folder made. */
  readonly writesTo?: string;
  /** What else to try while another process has the host. */
  lockedAdvice?(config: HostConfig): string;
}

export interface OpenKeyspace {
  readonly host: Host;
  readonly shard: Shard<Buffer, Buffer>;
  /** The family that `--family` names, or else the shard. */
  readonly keyspace: Family<Buffer, Buffer>;
}

function noSuchShard(name: string, known: readonly string[]): ShardhostError {
  const nearest = nearestName(name, known);
  const hint = nearest === undefined ? '' : `; the nearest name is ${JSON.stringify(nearest)}`;
  const advice = 'To add it, declare it in the config, or pass --create to put or import';
  return new ShardhostError('SHARD_NOT_FOUND', `there is no shard ${JSON.stringify(name)}${hint}. ${advice}`);
}

function checkFolder(config: HostConfig, { writesTo }: Access, mayCreateShard: boolean): void {
  if (statSync(config.dir, { throwIfNoEntry: false }) !== undefined) return;
  if (writesTo === undefined) {
    const advice = "Check the config's dir. For a new host, make the folder, or begin with put or import";
    throw new ShardhostError('INVALID_ARGUMENT', `the host's folder ${config.dir} does not exist. ${advice}`);
  }
  if (!mayCreateShard && !config.shards.has(writesTo)) throw noSuchShard(writesTo, [...config.shards.keys()]);
}

/** Opens the host for the time of `work`, without its monitor. Writes are durable once this resolves. */
export async function withHost<T>(
  flags: HostFlags & Pick<KeyspaceFlags, 'create'>,
  access: Access,
  work: (host: Host) => Promise<T>,
): Promise<T> {
  const config = await loadHostConfig(flags.config);
  checkFolder(config, access, flags.create === true);
  // A command works on one shard, which lives on one worker.
  const host = await openHost({ ...statedConfig(config), workers: 1, monitor: undefined }).catch((error) => {
    if (systemCode(error) !== 'LOCKED') throw error;
    const advice =
      access.lockedAdvice?.(config) ?? 'Stop that host first, or go through the program that runs it';
    throw new ShardhostError('LOCKED', `a running host holds the folder ${config.dir}. ${advice}`, {
      cause: error,
    });
  });
  let result: T;
  try {
    result = await work(host);
  } catch (error) {
    // A shard that has failed may fail to close too, and the first error is the cause.
    await host.close().catch(() => {});
    throw error;
  }
  await host.close();
  return result;
}

export function shardOf(host: Host, name: string): Shard<Buffer, Buffer> {
  try {
    return host.shard(name, { keyEncoding: 'buffer', valueEncoding: 'buffer' });
  } catch (error) {
    throw systemCode(error) === 'SHARD_NOT_FOUND' ? noSuchShard(name, host.listShards()) : error;
  }
}

async function familyOf(shard: Shard<Buffer, Buffer>, flags: KeyspaceFlags): Promise<Family<Buffer, Buffer>> {
  const { family } = flags;
  if (family === undefined) return shard;
  const known = await shard.listFamilies();
  if (known.includes(family)) return shard.family(family);
  if (!flags.create) {
    const names = known.map((name) => JSON.stringify(name)).join(', ');
    const message = `shard ${JSON.stringify(shard.name)} has no family ${JSON.stringify(family)}, only ${names}`;
    throw new ShardhostError('INVALID_ARGUMENT', message);
  }
  await shard.createFamily(family);
  return shard.family(family);
}

export function withKeyspace<T>(
  name: string,
  flags: KeyspaceFlags,
  purpose: 'existing data' | 'new data',
  work: (open: OpenKeyspace) => Promise<T>,
): Promise<T> {
  return withHost(flags, purpose === 'new data' ? { writesTo: name } : {}, async (host) => {
    if (flags.create && !host.listShards().includes(name)) await host.createShard(name);
    const shard = shardOf(host, name);
    return work({ host, shard, keyspace: await familyOf(shard, flags) });
  });
}
