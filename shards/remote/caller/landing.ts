import { join } from 'node:path';
import { formatBytes } from '../../../config/format-units.js';
import { pathsNeedingRemote } from '../../../config/schema.js';
import type { ShardOptionsPatch } from '../../../config/shard-options.js';
import { Field, HOST, type Owner, Tally } from '../../../resource/ledger.js';
import { ShardhostError } from '../../../src/errors.js';
import { newTrashName, shardPath, trashFolder } from '../../root-layout.js';
import { bytesOf, type Description, remoteTablesIn } from '../archive/records.js';
import { arrivingOptions, parseStoredOptions, trustedModules } from './arriving-options.js';
import { checkMeaning, shieldedFrom } from './family-meaning.js';
import type { RemoteLink, Task } from './remote-link.js';

/** A shard on its way in: a scratch folder, and a row of the ledger that pays for its disk and its bandwidth. */
export class Landing implements AsyncDisposable {
  downloadedBytes = 0;
  /** For its catalog record. */
  options: ShardOptionsPatch = {};
  readonly path: string;
  private readonly hasOwnPath: boolean;
  private readonly scratch: string;
  private row: Owner | undefined = undefined;

  /** `given` are the call's options. */
  constructor(
    private readonly link: RemoteLink,
    private readonly task: Task,
    private readonly name: string,
    private readonly given: ShardOptionsPatch,
  ) {
    const { dir, shards } = link.host.registry.settings.config;
    const ownPath = shards.get(name)?.path;
    this.hasOwnPath = ownPath !== undefined;
    this.path = ownPath ?? shardPath(dir, name);
    // After a kill, the next host deletes the one, and the next attempt the other.
    this.scratch =
      ownPath === undefined ? join(trashFolder(dir), newTrashName()) : `${ownPath}.shardhost-incoming`;
    if (this.hasOwnPath && Object.keys(given).length > 0)
      throw new ShardhostError(
        'INVALID_ARGUMENT',
        'a shard with a path takes its options from the config alone',
      );
  }

  /** Fetches those of the files that it does not have yet. */
  async fetch({ files, options: stored }: Pick<Description, 'files' | 'options'>): Promise<void> {
    const { link, task, name, scratch } = this;
    const { registry, ledger } = link.host;
    if (!this.hasOwnPath)
      this.options = arrivingOptions(registry, name, parseStoredOptions(registry, name, stored), this.given);
    if (this.row === undefined && this.hasOwnPath) await link.thread.call('discard', scratch, undefined);
    this.row = registry.lendRow(name, this.options, this.row);
    const endTurn = await link.takeTurn(task, ledger.parentOf(this.row));
    try {
      const isTiered = pathsNeedingRemote(registry.settings.optionsOf(name, this.options)).length > 0;
      const remoteTables = [...remoteTablesIn(isTiered ? files : [])];
      this.charge(
        this.row,
        remoteTables.reduce((bytes, { dataBytes = 0 }) => bytes - dataBytes, bytesOf(files)),
      );
      this.downloadedBytes += await link.thread.call('download', task.abortable, this.row, {
        scratch,
        files,
        tieredShard: isTiered ? name : undefined,
      });
    } finally {
      endTurn();
    }
  }

  /** Makes a backup ready to be installed. Nothing outside the scratch folder has changed by then. */
  async prepare(description: Description): Promise<void> {
    const { link, name } = this;
    const { registry } = link.host;
    await this.fetch(description);
    const families = await link.thread.call('assemble', {
      scratch: this.scratch,
      files: description.files,
      options: registry.settings.optionsOf(name, this.options),
      trustedModules: trustedModules(registry, this.given),
    });
    const { settings } = registry;
    if (!this.hasOwnPath) this.options = shieldedFrom(settings.config.defaults, this.options, families);
    const stored = parseStoredOptions(registry, name, description.options);
    const here = settings.optionsOf(name, this.options);
    for (const family of families) checkMeaning(family, stored, this.given, here);
    await link.thread.call(
      'seal',
      this.scratch,
      this.hasOwnPath ? undefined : { name, options: this.options },
    );
  }

  /** `path` must be free. */
  install(): Promise<void> {
    return this.link.thread.call('install', this.scratch, this.path);
  }

  /** Lets the installed shard take calls. */
  async open(): Promise<void> {
    const { registry, threads, ledger } = this.link.host;
    const entry = registry.park(this.name, this.options);
    await threads.coordinator.call('survey', [[entry.owner, this.path]]);
    if (this.row !== undefined) ledger.setTally(this.row, Tally.liveBytes, 0);
    registry.admit(entry);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const { link, row } = this;
    if (row === undefined) return;
    const pool = this.hasOwnPath ? undefined : link.host.ledger.parentOf(row);
    link.host.registry.returnRow(row);
    await link.tidy(this.name, () => link.thread.call('discard', this.scratch, pool));
  }

  /** The shard's own limit is not asked: one that is over it must still be able to move. */
  private charge(row: Owner, bytes: number): void {
    const { ledger } = this.link.host;
    for (let pool = ledger.above(row); pool !== undefined; pool = ledger.above(pool)) {
      const used = ledger.tally(pool, Tally.liveBytes) - ledger.tally(row, Tally.liveBytes);
      const limit = ledger.get(pool, Field.diskLimit);
      if (used + bytes <= limit) continue;
      const whose = pool === HOST ? "the host's" : "its group's";
      throw new ShardhostError(
        pool === HOST ? 'NO_SPACE' : 'QUOTA_EXCEEDED',
        `it needs ${formatBytes(bytes)}, and ${whose} files take ${formatBytes(used)} of ${formatBytes(limit)} (disk.limit). Make room, or raise the limit with tune()`,
      );
    }
    ledger.setTally(row, Tally.liveBytes, bytes);
  }
}
