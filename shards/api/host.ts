import { type HostConfigInput, loadHostConfig, type TuningInput } from '../../config/host-config.js';
import type { ShardOptionsInput } from '../../config/shard-schema.js';
import { ShardhostError } from '../../src/errors.js';
import { HostCore } from '../caller/host-core.js';
import type { Monitor } from '../monitor/monitor.js';
import type { Injection } from '../platform.js';
import { codecOf } from './encodings.js';
import { planBatch, writeAcrossShards } from './host-batch.js';
import { type Abandoned, Place } from './place.js';
import type {
  AdoptOptions,
  BackupResult,
  BackupSummary,
  PruneResult,
  ReleaseResult,
  RestoreOptions,
  RestoreResult,
  TransferOptions,
} from './remote-types.js';
import { ShardHandle } from './shard.js';
import { takeSnapshot } from './snapshot.js';
import { gatherStats, type HostStats } from './stats.js';
import type { Encodings, HostBatchOperation, HostBatchOptions, Shard, Snapshot } from './types.js';

/** Many shards in one process, under one budget. */
export interface Host extends AsyncDisposable {
  /** Where the monitor listens, such as `http://127.0.0.1:9464`. Undefined unless the config has `monitor`. */
  readonly monitorUrl: string | undefined;
  /** A cheap handle. The shard's engine opens on first use. Throws `SHARD_NOT_FOUND`. */
  shard<Key = string, Value = string>(name: string, encodings?: Encodings): Shard<Key, Value>;
  /** The shard and its options persist. */
  createShard(name: string, options?: ShardOptionsInput): Promise<void>;
  /** Deletes the shard's data. It refuses a shard that the config declares. */
  dropShard(name: string): Promise<void>;
  /** In sorted order, without those that this host has released or lost. */
  listShards(): string[];
  /** Changes limits and options until the host closes. All of the patch applies, or none. */
  tune(patch: TuningInput): Promise<void>;
  stats(): Promise<HostStats>;
  /** One cut across the named shards, or across all. Pass it as the `snapshot` option of their reads. */
  snapshot(names?: readonly string[]): Promise<Snapshot>;
  /** All of the operations are applied or none, in every shard, to every reader and across any crash. */
  batch(operations: readonly HostBatchOperation[], options?: HostBatchOptions): Promise<void>;
  /** Copies the shard, with every earlier write and its options, to the `remote`. Only files that are not there yet are sent. */
  backup(name: string, options?: TransferOptions): Promise<BackupResult>;
  /** Oldest first. The shard need not be on this host. */
  listBackups(name: string): Promise<BackupSummary[]>;
  /** Deletes all but the newest `keep` backups, and the files that only those needed. */
  pruneBackups(name: string, options: { readonly keep: number }): Promise<PruneResult>;
  /** Makes a shard from a backup. It refuses a name that holds data with `SHARD_EXISTS`. */
  restore(name: string, options?: RestoreOptions): Promise<RestoreResult>;
  /** Gives the shard up to the `remote`, for another host to adopt. Its calls here then fail with `FENCED`. */
  releaseShard(name: string, options?: TransferOptions): Promise<ReleaseResult>;
  /** Takes a released shard. Of several hosts that try, one wins, and the others get `FENCED`. */
  adoptShard(name: string, options?: AdoptOptions): Promise<RestoreResult>;
  /** Finishes the accepted calls and makes every write durable. It is safe to call twice. */
  close(): Promise<void>;
}

async function statsOf(core: HostCore): Promise<HostStats> {
  core.gate.check();
  return core.accepted(() => gatherStats(core));
}

/** A host that cannot have its monitor is closed again. */
async function monitorOf(core: HostCore, port: number): Promise<Monitor> {
  try {
    const { startMonitor } = await import('../monitor/monitor.js');
    return await startMonitor(port, () => statsOf(core));
  } catch (error) {
    await core.close();
    throw error;
  }
}

class OpenHost implements Host {
  readonly #core: HostCore;
  readonly #abandoned: Abandoned = new FinalizationRegistry((held) => held.release());
  readonly #monitor: Monitor | undefined;

  constructor(core: HostCore, monitor: Monitor | undefined) {
    this.#core = core;
    this.#monitor = monitor;
  }

  get monitorUrl(): string | undefined {
    return this.#monitor?.url;
  }

  shard<Key = string, Value = string>(name: string, encodings?: Encodings): Shard<Key, Value> {
    return new ShardHandle(this.#placeOf(name, encodings), this.#core);
  }

  async snapshot(names?: readonly string[]): Promise<Snapshot> {
    this.#core.gate.check();
    if (names !== undefined && !Array.isArray(names))
      throw new ShardhostError(
        'INVALID_ARGUMENT',
        'snapshot() needs an array of names, or nothing for all shards',
      );
    const entries = [...new Set(names ?? this.listShards())].map((name) => this.#core.entryOf(name));
    return takeSnapshot(entries, names !== undefined, this.#abandoned);
  }

  async batch(operations: readonly HostBatchOperation[], options?: HostBatchOptions): Promise<void> {
    this.#core.gate.check();
    await writeAcrossShards(
      this.#core,
      planBatch(this.#core, operations, (name) => this.#placeOf(name)),
      options,
    );
  }

  async createShard(name: string, options?: ShardOptionsInput): Promise<void> {
    this.#core.gate.check();
    await this.#core.createShard(name, options);
  }

  async dropShard(name: string): Promise<void> {
    this.#core.gate.check();
    await this.#core.dropShard(name);
  }

  listShards(): string[] {
    const entries = [...this.#core.registry.shards.values()];
    return entries
      .flatMap(({ name, state, fence }) => (state === 'live' && fence === undefined ? name : []))
      .sort();
  }

  async tune(patch: TuningInput): Promise<void> {
    this.#core.gate.check();
    await this.#core.tune(patch);
  }

  stats(): Promise<HostStats> {
    return statsOf(this.#core);
  }

  async backup(name: string, options?: TransferOptions): Promise<BackupResult> {
    return this.#core.throughRemote([name], (remote) => remote.backup(this.#core.entryOf(name), options));
  }

  async listBackups(name: string): Promise<BackupSummary[]> {
    return this.#core.throughRemote([], (remote) => remote.list(name));
  }

  async pruneBackups(name: string, options: { readonly keep: number }): Promise<PruneResult> {
    return this.#core.throughRemote([name], (remote) => remote.prune(name, options));
  }

  async restore(name: string, options?: RestoreOptions): Promise<RestoreResult> {
    return this.#core.throughRemote([name, options?.as ?? name], (remote) => remote.restore(name, options));
  }

  async releaseShard(name: string, options?: TransferOptions): Promise<ReleaseResult> {
    return this.#core.throughRemote([name], (remote) => remote.release(this.#core.entryOf(name), options));
  }

  async adoptShard(name: string, options?: AdoptOptions): Promise<RestoreResult> {
    return this.#core.throughRemote([name], (remote) => remote.adopt(name, options));
  }

  close(): Promise<void> {
    this.#monitor?.close();
    return this.#core.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #placeOf(name: string, encodings?: Encodings): Place {
    const entry = this.#core.entryOf(name);
    return new Place(
      entry,
      codecOf(encodings?.keyEncoding, 'keyEncoding'),
      codecOf(encodings?.valueEncoding, 'valueEncoding'),
      this.#abandoned,
    );
  }
}

/** `openHost`, on a file system and a clock of the caller's choice. */
export async function openHostWith(
  config: string | URL | HostConfigInput,
  injection: Injection | undefined,
): Promise<Host> {
  const loaded = await loadHostConfig(config);
  const core = await HostCore.open(loaded, injection);
  return new OpenHost(core, loaded.monitor && (await monitorOf(core, loaded.monitor.port)));
}

/** `config` is the path or URL of a JSON file, or the same content as an object. */
export function openHost(config: string | URL | HostConfigInput): Promise<Host> {
  return openHostWith(config, undefined);
}
