import { basename, dirname, join } from 'node:path';
import { type HostConfig, type HostConfigInput, loadHostConfig } from '../config/host-config.js';
import { resolveShardOptions } from '../config/shard-options.js';
import { type ErrorData, ShardhostError, toErrorData, toShardhostError } from '../src/errors.js';
import { CURRENT } from '../src/file-names.js';
import type { FileSystem } from '../src/io/file-system.js';
import { NodeFileSystem } from '../src/io/node-file-system.js';
import { salvageDatabase } from '../src/repair/salvage.js';
import { verifyDatabase } from '../src/repair/verify.js';
import { type Catalog, lockRoot, readCatalog, writeRecord } from './catalog.js';
import { Decisions } from './coordinator/decisions.js';
import { shardPath, shardsFolder } from './root-layout.js';

// Work on the shards of a closed host. It runs on the calling thread, and holds the root's lock.

type ConfigSource = string | URL | HostConfigInput;

export interface RepairOptions {
  onProgress?(shard: string, doneBytes: number, totalBytes: number): void;
}

export interface ShardVerification {
  /** For a shard whose catalog record is damaged and that was not named, its folder's name. */
  readonly name: string;
  readonly path: string;
  readonly files: number;
  readonly entries: number;
  /** Empty if the shard is sound. */
  readonly problems: readonly ErrorData[];
  /** What a crash explains, and the next open deals with. */
  readonly warnings: readonly string[];
}

export interface ShardSalvage {
  readonly name: string;
  readonly path: string;
  /** Where the old folder now is, unchanged. */
  readonly damagedPath: string;
  readonly entries: number;
  /** Empty if nothing was lost or left out. */
  readonly losses: readonly string[];
}

class ClosedHost {
  readonly fs: FileSystem = new NodeFileSystem();
  catalog: Catalog = { records: [], damaged: new Map() };

  constructor(readonly config: HostConfig) {}

  static async use<T>(source: ConfigSource, work: (host: ClosedHost) => Promise<T>): Promise<T> {
    const host = new ClosedHost(await loadHostConfig(source));
    const { dir } = host.config;
    try {
      if (host.fs.stat(shardsFolder(dir)) === undefined)
        throw new ShardhostError('INVALID_ARGUMENT', 'no host has ever been opened there');
      const lock = lockRoot(host.fs, dir);
      try {
        host.catalog = readCatalog(host.fs, dir);
        return await work(host);
      } finally {
        lock.release();
      }
    } catch (error) {
      throw toShardhostError(error, dir);
    }
  }

  get names(): string[] {
    return [
      ...new Set([...this.config.shards.keys(), ...this.catalog.records.map(({ name }) => name)]),
    ].sort();
  }

  walDirOf(name: string): string | null {
    const created = this.catalog.records.find((record) => record.name === name)?.options;
    return resolveShardOptions(this.config.shards.get(name)?.options, created, this.config.defaults).walDir;
  }

  pathOf(name: string): string {
    const declared = this.config.shards.get(name);
    const path = declared?.path ?? shardPath(this.config.dir, name);
    if (declared !== undefined || this.fs.stat(path) !== undefined) return path;
    throw new ShardhostError('SHARD_NOT_FOUND', `there is no shard ${JSON.stringify(name)}`);
  }
}

/** Checks every checksum and the order of keys, in the named shards or in all. It changes nothing. */
export async function verifyShards(
  config: ConfigSource,
  names?: readonly string[],
  { onProgress }: RepairOptions = {},
): Promise<ShardVerification[]> {
  return ClosedHost.use(config, async (host) => {
    const { fs, catalog } = host;
    const shards = new Map((names ?? host.names).map((name) => [host.pathOf(name), name]));
    if (names === undefined)
      for (const path of catalog.damaged.keys()) shards.set(path, shards.get(path) ?? basename(path));
    const results: ShardVerification[] = [];
    const { remote } = host.config;
    await using copies = remote && new (await import('./remote/table-copies.js')).TableCopies(remote.url);
    for (const [path, name] of shards) {
      const found = await verifyDatabase(fs, path, {
        walDir: host.walDirOf(name),
        onProgress: (done, total) => onProgress?.(name, done, total),
        withRemoteTable: copies && ((meta, check) => copies.lend(meta, check)),
      }).catch((error) => {
        // A shard that was never used has no database yet.
        const isUnused = error.code === 'SHARD_NOT_FOUND' && fs.stat(join(path, CURRENT)) === undefined;
        return { files: 0, entries: 0, problems: isUnused ? [] : [toErrorData(error)], warnings: [] };
      });
      results.push({
        name,
        path,
        ...found,
        problems: [catalog.damaged.get(path) ?? [], found.problems].flat(),
      });
    }
    return results;
  });
}

/** Replaces a shard with all that can still be read of it, and keeps the old folder beside it. */
export async function salvageShard(
  config: ConfigSource,
  name: string,
  { onProgress }: RepairOptions = {},
): Promise<ShardSalvage> {
  return ClosedHost.use(config, async (host) => {
    const { fs, catalog } = host;
    const path = host.pathOf(name);
    const stamp = new Date().toISOString().replace(/\D/g, '');
    const [newPath, damagedPath] = [`${path}.salvaged-${stamp}`, `${path}.damaged-${stamp}`];
    const { entries, losses } = await salvageDatabase(fs, path, newPath, {
      walDir: host.walDirOf(name),
      onProgress: (done, total) => onProgress?.(name, done, total),
      isCommitted: (batch) => new Decisions(fs, host.config.dir).isCommitted(name, batch),
    });
    if (host.config.shards.get(name)?.path === undefined) {
      await writeRecord(
        fs,
        newPath,
        catalog.records.find((record) => record.name === name) ?? { name, options: {} },
      );
      if (catalog.damaged.has(path))
        losses.unshift('The options given to createShard are lost. Set them in the config');
    }
    fs.rename(path, damagedPath);
    fs.rename(newPath, path);
    await fs.syncDirectory(dirname(path));
    return { name, path, damagedPath, entries, losses };
  });
}
