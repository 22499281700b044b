import type { Prefetcher } from './bytes/prefetcher.js';
import type { Region, Slice } from './bytes/region.js';
import type { JobResult, MergeJob } from './compaction/job.js';
import type { Clock } from './io/clock.js';
import type { FileSystem } from './io/file-system.js';
import type { RemotePlace, TableMeta } from './manifest/version-edit.js';
import type { Snapshots } from './read/snapshots.js';
import type { FetchedRanges } from './table/remote-table-file.js';
import type { OpenTables } from './table/table-file.js';

// What an engine needs from whoever hosts it. Each object serves one engine, so that the host
// knows whom to charge.

/** Shared memory for memtables. A chunk is known by its address in `segments`. */
export interface ChunkSource {
  readonly segments: readonly Region[];
  /** A chunk of at least `leastBytes`, of `preferredBytes` if that is easy, or 0 for none. */
  allocate(leastBytes: number, preferredBytes: number): number;
  sizeOf(chunk: number): number;
  /** Says that so many bytes take no more writes. Every chunk is retired before it is freed. */
  retire(bytes: number): void;
  free(chunk: number): void;
}

export interface WriteMemory {
  readonly budgeted: ChunkSource;
  /** A write with a larger footprint goes to overflow memory. */
  largestWriteBytes(): number;
  /** A memtable is sealed at this size even if `writeBufferSize` is larger. */
  largestMemtableBytes(): number;
  hasRoom(bytes: number): boolean;
  /** Comes before staged entries are published, for a host that lets other threads read the memtables. */
  beforePublishing(): void;
  /** 0 while the engine is well within its share, rising to 1, where it gets no more. */
  pressure(): number;
  /** Resolves when a write of `bytes` is worth trying again. */
  waitForRoom(bytes: number): Promise<void>;
  /** Memory outside the budget, which never runs out. */
  overflow(): ChunkSource;
  /** One oversized write at a time, across all engines, has the turn. */
  tryTakeOverflowTurn(): boolean;
  /** Resolves when the turn is to be had, or else when the budget may have room after all. */
  waitForOverflowTurn(bytes: number): Promise<void>;
  endOverflowTurn(): void;
}

/** A block is known by the id of its file and its number within it. A pin of 0 is none. */
export interface BlockCache {
  /** Never the same twice. */
  newFileId(): number;
  /** Points `into` at the block, valid until `unpin`. With `isReuse`, the hit counts in its favour. */
  pin(fileId: number, block: number, into: Slice, isReuse: boolean): number;
  /** Copies `bytes` in and pins them, unless there is no room. */
  insert(fileId: number, block: number, bytes: Slice, into: Slice, isMetadata: boolean): number;
  unpin(pin: number): void;
  /** A pin is its block's address in these. */
  readonly segments: readonly Region[];
  /** While this stays the same, every index and filter page stays where it is. */
  metadataEpoch(): number;
  /** For so many reads of pages without a pin. If the epoch still lasts, they were sound, and count as hits. */
  confirmReads(epoch: number, count: number): boolean;
  /** What a `pin` reads first, and what it reads once that has arrived. */
  foreseeBucket(fileId: number, block: number, prefetcher: Prefetcher): void;
  foreseeBlock(fileId: number, block: number, prefetcher: Prefetcher): void;
  /** It takes no lock and counts nothing, and may be wrong either way. */
  seemsToHave(fileId: number, block: number): boolean;
  /** Whether a data block that a get has missed is worth an `insert`. */
  admits(fileId: number, block: number): boolean;
  /** From both tiers. */
  erase(fileId: number, block: number): void;
  /** The second tier holds data blocks as their file does. Copies one to `into`, which has its size. */
  findCompressed(fileId: number, block: number, into: Slice): boolean;
  /** Offers the second tier a copy of a block that was read from its file. Returns whether it took it. */
  keepCompressed(fileId: number, block: number, stored: Slice): boolean;
}

export type JobKind = 'flush' | 'compaction';

export interface JobRunner {
  /**
   * Waits for a thread, then calls `plan` and runs what it returns. Resolves with `undefined` if it
   * returns nothing or the job is cancelled. It settles only once no thread is working on the job.
   * An engine has at most one call of each kind under way.
   */
  run(kind: JobKind, plan: () => MergeJob | undefined): Promise<JobResult | undefined>;
  cancel(kind: JobKind): void;
}

export interface EngineObserver {
  /** The tables, or the engine's health, have changed. */
  changed(): void;
  /** A write that had to wait may be admitted now. */
  unblocked(): void;
  /** The log holds unsynced bytes. The host calls `syncLog` before long. */
  logDirtied(): void;
  wrote(kind: JobKind, bytes: number): void;
  log(level: 'debug' | 'info' | 'warn' | 'error', message: string): void;
}

export interface TableUpload {
  readonly path: string;
  readonly bytes: number;
  readonly dataBytes: number;
  readonly sidePath: string;
  /** The last transfer failed. */
  readonly isRetry: boolean;
}

export type UploadedTable = Omit<RemotePlace, 'dataBytes' | 'sideNumber'>;

/** The store for cold tables. A transfer settles only once nothing works on its files, and its result is durable. */
export interface RemoteTables extends FetchedRanges {
  readonly url: string;
  /** Writes the side file first. The object lives as long as that does: `discard` takes both. */
  upload(table: TableUpload, signal: AbortSignal): Promise<UploadedTable>;
  download(meta: TableMeta, path: string, signal?: AbortSignal): Promise<void>;
  has(place: RemotePlace): Promise<boolean>;
  /** Waits a little for the objects of discarded side files to go. It never rejects. */
  tidied(): Promise<void>;
  /** The bytes that the engine's files may take under the tightest disk limit, or `Infinity`. */
  diskAllowance(): number;
}

export interface Environment {
  readonly fs: FileSystem;
  readonly clock: Clock;
  readonly memory: WriteMemory;
  readonly cache: BlockCache;
  readonly jobs: JobRunner;
  readonly observer: EngineObserver;
  readonly openTables: OpenTables;
  /** `undefined` if the host has no remote. */
  readonly remote?: RemoteTables | undefined;
  /** They outlive the engine, which may be closed and opened again under its readers. */
  readonly snapshots: Snapshots;
  /** The bytes a second that flushes and compactions may write, or `Infinity`. */
  backgroundRate(): number;
  /** Takes an obsolete file out of the directory at once, and deletes it at leisure. */
  discard(path: string): void;
}
