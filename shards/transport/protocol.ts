import type { MessagePort } from 'node:worker_threads';
import type { FamilyOptionsPatch, ShardOptions, ShardOptionsPatch } from '../../config/shard-options.js';
import type { Segment } from '../../resource/arena/segments.js';
import type { CacheMemory } from '../../resource/block-cache/cache-memory.js';
import type { CompressedParts } from '../../resource/block-cache/compressed-cache.js';
import type { Owner } from '../../resource/ledger.js';
import type { JobResult, MergeJob } from '../../src/compaction/job.js';
import type { FamilySummary } from '../../src/engine.js';
import type { JobKind, TableUpload, UploadedTable } from '../../src/environment.js';
import type { ErrorData } from '../../src/errors.js';
import { needsReopening } from '../../src/options.js';
import type { StallReason as EngineStallReason } from '../../src/write/writer.js';
import type { Injection } from '../platform.js';
import type { TreeFigures } from '../tree-figures.js';
import type { ChannelEnd } from './channel.js';

/** Requests on the ring. Those of one shard take effect in order, except `configure` and `settle`.
 * A transaction's may also pass a write that waits for a lock. See `scope.ts` for what may precede a body. */
export const Op = {
  /** Argument: the count of entries. Body: the entries of a write batch. */
  write: 1,
  /** Argument: a hold or 0. Body: the key. Answered with the value, or with `done`. */
  get: 2,
  /** As `get`, with an empty value. */
  has: 3,
  /**
   * Argument: a hold. Body: u32 most entries ‖ u32 lower length ‖ lower bound ‖ upper bound.
   * Answered with entries ‖ the next page's bound ‖ i32 that bound's length, or -1 at the end.
   */
  scan: 4,
  /** Keeps a sequence readable. Argument: the new hold. Body: i32 the hold to copy, or 0 for now.
   * Answered with an empty value if a later commit has passed it. */
  hold: 5,
  /** Argument: the hold. */
  release: 6,
  flush: 7,
  compact: 8,
  /** Body: a `ShardSpec` as JSON. It comes before any other request for the shard. */
  configure: 9,
  /** Writes the shard's catalog record. */
  create: 10,
  /** Argument: 1 to close the shard and forget it, but leave its files. */
  drop: 11,
  // Those from here on are never plain reads or writes.
  /** Body: a `FamilyCall` as JSON. */
  changeFamilies: 12,
  /** Answered with the names as JSON. */
  listFamilies: 13,
  /** Body: a `TransactionSpec` as JSON. The scope has the new transaction's id. */
  begin: 14,
  /** As `write`, for a transaction's own writes. */
  stage: 15,
  /** These two have as their argument how many of the transaction's writes the caller knows to have failed. */
  prepare: 16,
  commit: 17,
  /** With the id in `worker/transactions/leaving.ts`, it ends every wait for a lock. */
  rollback: 18,
  /** Answered with `PreparedSummary` objects as JSON. */
  listPrepared: 19,
  /** As `write`, with the id of a batch across shards after the entries. Answered once they are durable. */
  pledge: 20,
  /** Follows an answered `pledge`, ahead of all that waits. Argument: an `Outcome`. */
  settle: 21,
  /** Body: a `CheckpointCall` as JSON. */
  checkpoint: 22,
} as const;

export const Flag = {
  sync: 1,
  /** A write that only deletes, which a full disk quota lets through. */
  onlyDeletes: 2,
  fillCache: 4,
  reverse: 8,
  keys: 16,
  values: 32,
  hasUpper: 64,
  isResumed: 128,
  scoped: 256,
  /** A transaction's `get` that locks its key. */
  forUpdate: 512,
  /** A `rollback` of a prepared transaction, which fails if that has ended already. */
  wasPrepared: 1024,
} as const;

/** With `unknown`, the shard asks the coordinator. */
export const Outcome = { unknown: 0, commit: 1, abort: 2 } as const;
/** A UUID as text. */
export const BATCH_ID_BYTES = 36;
export const DEFAULT_LOCK_TIMEOUT_MS = 1000;

export type FamilyCall =
  | { readonly kind: 'create'; readonly name: string; readonly options: FamilyOptionsPatch }
  | { readonly kind: 'drop'; readonly name: string }
  | { readonly kind: 'trim'; readonly name: string; readonly time: string };

export interface CheckpointCall {
  readonly folder: string;
  /** It is built in place, and whoever asked removes it, also after a failure. */
  readonly isScratch: boolean;
}

export interface TransactionSpec {
  readonly name: string | undefined;
  readonly mode: 'pessimistic' | 'optimistic';
  readonly lockTimeoutMs: number;
}

export interface PreparedSummary {
  readonly id: number;
  readonly name: string;
}

/** An `error`'s body is `ErrorData` as JSON. */
export const Reply = { done: 1, value: 2, error: 3 } as const;

export interface ShardSpec {
  readonly name: string;
  readonly path: string;
  readonly options: ShardOptions;
  /** Its group's row, or the host's. */
  readonly parent: Owner;
  /** For the catalog. `undefined` for a shard with a `path` of its own, which has no record. */
  readonly record: { readonly options: ShardOptionsPatch; readonly isWritten: boolean } | undefined;
  /** Its catalog record cannot be read. */
  readonly damage: ErrorData | undefined;
  /** Another host may have taken it while this one was down. See `CallerApi.confirmOwner`. */
  readonly needsConfirming: boolean;
}

/** Whether a shard's engine must be opened anew for a change of its options. */
export function needsNewEngine(before: ShardOptions, after: ShardOptions): boolean {
  return before.directIo !== after.directIo || needsReopening(before, after);
}

/** Whether only an open can tell if a change of options is possible. */
export function needsChecking(before: ShardOptions, after: ShardOptions): boolean {
  return needsNewEngine({ ...before, wal: after.wal }, after);
}

/**
 * Beside the engine's reasons:
 * - `writeRate`: the shard's own limit.
 * - `compactionIo`: bandwidth is short, and the shard is ahead of its share.
 * - `disk`: trash or a compaction takes up the last space within a disk limit.
 * - `openFiles`: the shard is closed, and waits for descriptors.
 * - `lock`: a transaction has locked a key that a write outside it wants.
 * - `batch`: it has done its part of a batch across shards, and waits for the others.
 */
export type StallReason =
  EngineStallReason | 'writeRate' | 'compactionIo' | 'disk' | 'openFiles' | 'lock' | 'batch';

/** What only a shard's worker knows. */
export interface ShardReport {
  readonly isOpen: boolean;
  readonly overflowBytes: number;
  readonly transactions: number;
  readonly transactionBytes: number;
  readonly families: readonly FamilySummary[];
  /** Of an open engine, and of the same moment as `families`. */
  readonly tree: TreeFigures | undefined;
  readonly logBytes: number;
  readonly stall: { readonly reason: StallReason; readonly ms: number } | null;
  readonly stalledMs: Readonly<Partial<Record<StallReason, number>>>;
  readonly error: ErrorData | null;
}

export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

/** What every thread of a host starts with. */
export interface ThreadSetup {
  readonly root: string;
  readonly ledger: SharedArrayBuffer;
  readonly injection: Injection | undefined;
  readonly remoteUrl?: string | undefined;
}

export interface CoordinatorSetup extends ThreadSetup {
  readonly cache: CacheMemory;
}

export interface WorkerSetup extends CoordinatorSetup {
  readonly workers: number;
  readonly channel: ChannelEnd;
  readonly coordinator: MessagePort;
  readonly syncLanes: SharedArrayBuffer;
}

export interface RemoteSetup extends ThreadSetup {
  readonly url: string;
  readonly coordinator: MessagePort;
  readonly syncLanes: SharedArrayBuffer;
  /** One word that the thread keeps, so that its descriptors can be taken off the ledger if it dies. */
  readonly openFiles: Int32Array;
}

export interface Logger {
  log(level: LogLevel, message: string, shard?: string): void;
}

/** What the other threads may ask of the caller's. */
export interface CallerApi extends Logger {
  /** Rejects unless the shard may be opened here. */
  confirmOwner(shard: string): Promise<void>;
  /** Follows `shareMemtables`, and any growth of the arena after that. */
  attachArena(segments: readonly Segment[]): void;
  /** Has the remote thread offer `TableServices` on the port. */
  connectTables(port: MessagePort): Promise<void>;
}

/** One transfer of a table. The worker chooses its `id`. */
export interface TableErrand {
  readonly id: number;
  readonly shard: string;
  readonly owner: Owner;
}

export interface TableObject {
  readonly key: string;
  readonly bytes: number;
  readonly sha256: string;
}

/** What a worker may ask of the remote thread. See `RemoteTables`. */
export interface TableServices {
  read(id: number, key: string, start: number, end: number): Promise<Uint8Array>;
  upload(errand: TableErrand, table: TableUpload): Promise<UploadedTable>;
  download(errand: TableErrand, table: TableObject, path: string): Promise<void>;
  abort(id: number): void;
  has(key: string): Promise<boolean>;
  /** Deletes the objects of retired side files, and of a `stray` one that could not be moved. */
  reap(stray?: string): Promise<void>;
}

/** What the remote thread may ask of the coordinator. */
export interface RemoteServices {
  /** Resolves when the bandwidth limiter has granted so many bytes. */
  pace(owner: Owner, bytes: number): Promise<void>;
  /** The owner's transfer is over. */
  endPacing(owner: Owner): void;
  /** Charges `bytes` to a group or the host until `path` is deleted. */
  addTrash(path: string, pool: Owner, bytes: number): void;
}

/** What the caller's thread may ask of a worker. */
export interface WorkerApi {
  ready(): void;
  report(): { pinnedBytes: number; shards: [Owner, ShardReport][] };
  /** The ledger has new limits. */
  retune(ratedGroups: number): void;
  /** From now on it keeps these `MemtableWindows` up to date. */
  shareMemtables(windows: SharedArrayBuffer): void;
  /** From now on, writes wait only for memory. */
  beginClose(): void;
  /** Resolves with the errors of the shards that could not be saved. */
  close(): Promise<ErrorData[]>;
}

/** What the coordinator may ask of a worker. */
export interface WorkerDuties {
  /** The first call lets the worker start. */
  attachSegments(segments: readonly Segment[]): void;
  attachCompressed(parts: CompressedParts): void;
  /** Evicts until these rows are within their cache limits. */
  trim(rows: readonly Owner[]): void;
  releaseMemory(shard: Owner): void;
  plan(shard: Owner, kind: JobKind): MergeJob | undefined;
}

/** What a worker may ask of the coordinator. */
export interface CoordinatorServices {
  serve(shard: Owner): void;
  /** There are calls to serve. */
  awaken(): void;
  planFlushes(hasReleased: boolean): void;
  waitForRoom(shard: Owner, bytes: number, awaitsRelease: boolean): Promise<void>;
  takeOverflowTurn(shard: Owner): Promise<void>;
  endOverflowTurn(shard: Owner): void;
  runJob(shard: Owner, kind: JobKind): Promise<JobResult | undefined>;
  cancelJob(shard: Owner, kind: JobKind): void;
  /** `bytes` are in the ledger already. */
  addTrash(path: string, shard: Owner, bytes: number): void;
  deviceIsFull(): void;
  engineClosed(shard: Owner): void;
  /** For a pledge. If not, the batch can no longer be committed. */
  isCommitted(shardName: string, batch: string): Promise<boolean>;
  regroup(shard: Owner, parent: Owner): Promise<void>;
  /** Its folder, if it had one, is now this trash. */
  dropped(shard: Owner, trashPath: string | undefined): Promise<void>;
}
