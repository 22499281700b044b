import { Field, type Owner, Tally } from '../../../resource/ledger.js';
import type { Slice } from '../../../src/bytes/region.js';
import type { RemoteTables, TableUpload, UploadedTable } from '../../../src/environment.js';
import { systemCode } from '../../../src/errors.js';
import type { RemotePlace, TableMeta } from '../../../src/manifest/version-edit.js';
import { retireSideFile } from '../../side-files.js';
import { remoteLineOf, type WorkerContext } from '../context.js';
import type { RemoteLine } from './remote-line.js';

/** The host's remote, in one shard's name. Nothing starts until a table needs it. */
export class ShardRemote implements RemoteTables {
  constructor(
    readonly url: string,
    private readonly owner: Owner,
    private readonly shard: string,
    private readonly context: WorkerContext,
  ) {}

  private get line(): RemoteLine {
    return remoteLineOf(this.context);
  }

  read(key: string, offset: number, into: Slice): boolean {
    return this.line.ranges.read(key, offset, into);
  }

  async upload(table: TableUpload, signal: AbortSignal): Promise<UploadedTable> {
    const { shard, owner } = this;
    const uploaded = await this.line.abortable(signal, (thread, id) =>
      thread.call('upload', { id, shard, owner }, table),
    );
    // As the config spells it, which is what the next open compares.
    return { ...uploaded, url: this.url };
  }

  download({ size, remote }: TableMeta, path: string, signal?: AbortSignal): Promise<void> {
    const { shard, owner } = this;
    const { key, sha256 } = remote as RemotePlace;
    return this.line.abortable(signal, (thread, id) =>
      thread.call('download', { id, shard, owner }, { key, sha256, bytes: size }, path),
    );
  }

  has({ key }: RemotePlace): Promise<boolean> {
    return this.line.thread.call('has', key);
  }

  tidied(): Promise<void> {
    return this.line.tidied();
  }

  diskAllowance(): number {
    const { ledger } = this.context;
    const own = ledger.tally(this.owner, Tally.liveBytes);
    let allowance = Number.POSITIVE_INFINITY;
    for (let row: Owner | undefined = this.owner; row !== undefined; row = ledger.above(row))
      allowance = Math.min(
        allowance,
        ledger.get(row, Field.diskLimit) - ledger.tally(row, Tally.liveBytes) + own,
      );
    return Math.max(0, allowance);
  }

  /** Discards a side file, and with it its object. */
  retire(path: string): void {
    const { fs, root } = this.context;
    try {
      retireSideFile(fs, root, path);
      void this.line.reap();
    } catch (error) {
      if (systemCode(error) !== 'EXDEV' && systemCode(error) !== 'ENOSPC') throw error;
      void this.line.reap(path);
    }
  }
}
