import type { ShardOptionsInput } from '../../config/shard-schema.js';
import type { ErrorData } from '../../src/errors.js';

/** Bytes that need no copying count as done. A release goes through several rounds, each from 0. */
export interface TransferProgress {
  readonly doneBytes: number;
  readonly totalBytes: number;
}

export interface TransferOptions {
  onProgress?(progress: TransferProgress): void;
  /** Ends the call with `CLOSED`, unless it is past the point of no return. It can then be repeated. */
  readonly signal?: AbortSignal;
}

export interface RestoreOptions extends TransferOptions {
  /** By default the newest backup. */
  readonly id?: string;
  /** The name of the new shard. By default that of the original. */
  readonly as?: string;
  /** These go before the options that come with the shard. */
  readonly options?: ShardOptionsInput;
}

export interface AdoptOptions extends TransferOptions {
  /** Waits for the shard's release, and downloads meanwhile, which shortens the pause in its writes. */
  readonly wait?: boolean;
  /** Takes the shard from a dead host, as of its newest backup. Later writes are lost. */
  readonly force?: boolean;
  /** These go before the options that come with the shard. */
  readonly options?: ShardOptionsInput;
}

export interface BackupResult {
  readonly id: string;
  /** Of the files that the remote lacked. */
  readonly uploadedBytes: number;
}

export interface ReleaseResult extends BackupResult {
  /** From the first call that was refused until another host could adopt the shard. */
  readonly pauseMs: number;
}

export interface RestoreResult {
  /** The backup that the shard came from. */
  readonly id: string;
  readonly downloadedBytes: number;
}

export interface BackupSummary {
  readonly id: string;
  /** In ISO 8601. */
  readonly createdAt: string;
  /** The size of the shard that it restores. Backups share the files that they have in common. */
  readonly bytes: number;
  /** Why its description cannot be read. */
  readonly error: ErrorData | null;
}

export interface PruneResult {
  /** The ids of the backups that are gone, oldest first. */
  readonly removed: readonly string[];
  readonly freedBytes: number;
}
