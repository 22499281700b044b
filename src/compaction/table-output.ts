import type { Slice } from '../bytes/region.js';
import type { EntryType } from '../entry.js';
import { filePath } from '../file-names.js';
import type { File, FileSystem } from '../io/file-system.js';
import { closeQuietly, writeFully } from '../io/files.js';
import type { TableMeta } from '../manifest/version-edit.js';
import type { RangeTombstone } from '../range-tombstones.js';
import type { TableBuilder } from '../table/table-builder.js';
import type { MergeJob } from './job.js';
import type { ReusableBuilder } from './job-buffers.js';

/** The tables that one job writes. */
export class TableOutput {
  readonly tables: TableMeta[] = [];
  private finishedBytes = 0;
  private readonly builder: TableBuilder;
  private file: File | undefined = undefined;

  constructor(
    private readonly job: MergeJob,
    private readonly fs: FileSystem,
    reusable: ReusableBuilder,
  ) {
    this.builder = reusable.builder;
    reusable.sink = (bytes, position) => this.write(bytes, position);
  }

  /** Of the table being written. */
  get size(): number {
    return this.builder.size;
  }

  get totalBytes(): number {
    return this.finishedBytes + this.builder.size;
  }

  add(key: Slice, sequence: number, type: EntryType, value: Slice): void {
    this.builder.add(key, sequence, type, value);
  }

  async finishTable(tombstones: readonly RangeTombstone[]): Promise<void> {
    for (const tombstone of tombstones) this.builder.addRangeTombstone(tombstone);
    if (this.builder.isEmpty) return;
    const summary = this.builder.finish(this.job.createdMs);
    this.finishedBytes += summary.size;
    await this.file?.sync();
    this.close();
    this.tables.push({
      ...summary,
      number: this.nextNumber(),
      epoch: this.job.epoch,
      createdMs: this.job.createdMs,
    });
  }

  close(): void {
    if (this.file !== undefined) closeQuietly(this.file);
    this.file = undefined;
  }

  private nextNumber(): number {
    return this.job.firstFileNumber + this.tables.length;
  }

  private write(bytes: Slice, position: number): void {
    this.file ??= this.fs.open(filePath(this.job.directory, 'table', this.nextNumber()), 'create');
    writeFully(this.file, bytes.region.bytes, bytes.start, bytes.length, position);
  }
}
