import { ByteWriter } from './bytes/byte-writer.js';
import { Kernels } from './kernels/kernels.js';
import { Locator } from './read/locator.js';
import { Reader } from './read/reader.js';
import { Scanner } from './read/scanner.js';
import { TableTools } from './table/table.js';
import type { LogBuffers } from './wal/write-ahead-log.js';
import { BatchEntries } from './wal/write-batch.js';
import type { StagingTools } from './write/memtables.js';

/** Buffers and cursors that the engines of one thread share, so that an idle engine has none. */
export class ThreadTools {
  readonly tables: TableTools;
  readonly reader: Reader;
  readonly scanner: Scanner;
  readonly locator: Locator;
  readonly staging: StagingTools = { entries: new BatchEntries(), touched: [] };
  readonly logBuffers: LogBuffers = { head: new ByteWriter(), frames: new ByteWriter() };
  /** The entries of the write group that is being gathered. */
  readonly group = new ByteWriter();

  constructor(kernels: Kernels = new Kernels()) {
    this.tables = new TableTools(kernels);
    this.reader = new Reader(kernels);
    this.scanner = new Scanner(this.reader);
    this.locator = new Locator(kernels);
  }
}
