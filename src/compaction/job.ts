import type { TableMeta } from '../manifest/version-edit.js';
import type { MemtableImage } from '../memtable/memtable-image.js';
import type { OperatorSpec } from '../merge/operator.js';
import type { History } from '../read/snapshots.js';
import type { TableFormat } from '../table/table-builder.js';

/** With read-ahead, a job with many inputs loses little by reopening them. */
export const MAX_OPEN_INPUTS = 4;

/** The part of a job that follows from its family. */
export interface JobBasis {
  readonly directory: string;
  readonly format: TableFormat;
  /** With none, operands are copied as they are. */
  readonly operator: OperatorSpec | undefined;
  /** For the outputs: see `TableMeta`. */
  readonly createdMs: number;
  readonly history: History;
  /** With timestamps, no read comes at an earlier time. */
  readonly historyFloor: bigint;
  /** Within the job's key range, no version below that floor lies outside it. Newer tables can hold older times. */
  readonly isHistorySettled: boolean;
  readonly firstFileNumber: number;
  /** The last table takes whatever is left. */
  readonly maxFiles: number;
}

/** A flush or a compaction, as plain data that any thread can carry out. */
export interface MergeJob extends JobBasis {
  readonly memtables: readonly MemtableImage[];
  readonly runs: readonly (readonly TableMeta[])[];
  /** No older table overlaps the inputs, so a tombstone has nothing left to hide. */
  readonly isBottom: boolean;
  readonly epoch: number;
  /** `Infinity` for level 0, where the output must be one table. */
  readonly targetFileSize: number;
  /** The last user keys of the tables one level further down. Outputs end there when they can. */
  readonly boundaries: readonly Uint8Array[];
  /** They end there however small they are. */
  readonly areBoundariesFirm?: boolean;
}

export interface JobResult {
  /** Durable, names included. */
  readonly tables: readonly TableMeta[];
}

export interface JobControl {
  isCancelled(): boolean;
  /**
   * Reports progress, with the bytes produced since the last report. A promise means that the job
   * must pause, for bandwidth or for a more urgent job. With `settle`, all bytes are paid for.
   */
  progress(bytes: number, settle: boolean): Promise<void> | undefined;
}
