import { dirname, join } from 'node:path';
import { Field, type Owner, Tally } from '../../resource/ledger.js';
import type { Prefetcher } from '../../src/bytes/prefetcher.js';
import type { Region, Slice } from '../../src/bytes/region.js';
import type { JobResult, MergeJob } from '../../src/compaction/job.js';
import type { BlockCache, EngineObserver, Environment, JobKind, JobRunner } from '../../src/environment.js';
import { messageOf, systemCode } from '../../src/errors.js';
import type { Clock } from '../../src/io/clock.js';
import { DirectFileSystem } from '../../src/io/direct-file-system.js';
import type { FileSystem } from '../../src/io/file-system.js';
import type { Snapshots } from '../../src/read/snapshots.js';
import type { OpenTables } from '../../src/table/table-file.js';
import { CountedFileSystem } from '../counted-file-system.js';
import type { PoolJob } from '../pool/main.js';
import { isTrashName, newTrashName, trashFolder } from '../root-layout.js';
import { retireSideFile } from '../side-files.js';
import type { WorkerContext } from './context.js';
import { ShardRemote } from './tier/shard-remote.js';
import { ShardMemory } from './write-memory.js';

/** Connects one engine to the shared controllers, in its shard's name. */
export class EngineEnvironment implements Environment, BlockCache, JobRunner {
  readonly fs: FileSystem;
  readonly clock: Clock;
  readonly memory: ShardMemory;
  readonly cache: BlockCache = this;
  readonly jobs: JobRunner = this;
  readonly openTables: OpenTables;
  readonly remote: ShardRemote | undefined;
  private readonly planners: Partial<Record<JobKind, () => MergeJob | undefined>> = {};
  /** For each checkpoint under way, its files, and those of them that the engine has discarded. */
  private kept: readonly { readonly paths: ReadonlySet<string>; readonly discarded: string[] }[] = [];

  constructor(
    private readonly owner: Owner,
    shard: string,
    private readonly context: WorkerContext,
    readonly observer: EngineObserver,
    readonly snapshots: Snapshots,
    private readonly isDirect: boolean,
  ) {
    const fs = new CountedFileSystem(context.fs, context.descriptors.accountOf(owner));
    this.fs = isDirect ? new DirectFileSystem(fs) : fs;
    this.clock = context.clock;
    this.memory = new ShardMemory(owner, context);
    this.openTables = context.descriptors.tablesOf(context.ledger.parentOf(owner));
    const { remoteUrl } = context;
    this.remote = remoteUrl === undefined ? undefined : new ShardRemote(remoteUrl, owner, shard, context);
  }

  backgroundRate(): number {
    return this.context.ledger.tightest(this.owner, Field.ioRate);
  }

  newFileId(): number {
    return this.context.cache.newFileId();
  }

  pin(fileId: number, block: number, into: Slice, isReuse: boolean): number {
    return this.context.cache.pin(this.owner, fileId, block, into, isReuse);
  }

  insert(fileId: number, block: number, bytes: Slice, into: Slice, isMetadata: boolean): number {
    return this.context.cache.insert(this.owner, fileId, block, bytes, into, isMetadata);
  }

  unpin(pin: number): void {
    this.context.cache.unpin(pin);
  }

  get segments(): readonly Region[] {
    return this.context.cache.blocks.segments;
  }

  metadataEpoch(): number {
    return this.context.cache.metadataEpoch;
  }

  confirmReads(epoch: number, count: number): boolean {
    return this.context.cache.confirmReads(this.owner, epoch, count);
  }

  foreseeBucket(fileId: number, block: number, prefetcher: Prefetcher): void {
    this.context.cache.foreseeBucket(fileId, block, prefetcher);
  }

  foreseeBlock(fileId: number, block: number, prefetcher: Prefetcher): void {
    this.context.cache.foreseeBlock(fileId, block, prefetcher);
  }

  seemsToHave(fileId: number, block: number): boolean {
    return this.context.cache.seemsToHave(fileId, block);
  }

  admits(fileId: number, block: number): boolean {
    return this.context.cache.admits(this.owner, fileId, block);
  }

  erase(fileId: number, block: number): void {
    this.context.cache.erase(fileId, block);
    this.context.compressed.erase(fileId, block);
  }

  findCompressed(fileId: number, block: number, into: Slice): boolean {
    if (this.context.compressed.find(this.owner, fileId, block, into)) return true;
    // The block has missed both tiers, and its file is next.
    this.context.ledger.add(this.owner, Field.blockReads, 1);
    return false;
  }

  keepCompressed(fileId: number, block: number, stored: Slice): boolean {
    return this.context.compressed.keep(this.owner, fileId, block, stored);
  }

  run(kind: JobKind, plan: () => MergeJob | undefined): Promise<JobResult | undefined> {
    this.planners[kind] = plan;
    return this.context.coordinator.call('runJob', this.owner, kind);
  }

  cancel(kind: JobKind): void {
    if (this.planners[kind] !== undefined) this.context.coordinator.notify('cancelJob', this.owner, kind);
  }

  /** The pool has a thread for the job. */
  plan(kind: JobKind): PoolJob | undefined {
    const job = this.planners[kind]?.();
    return job && this.isDirect ? { ...job, isDirect: true } : job;
  }

  /** Puts off the discarding of `paths` until `work` has ended. */
  async keeping(paths: ReadonlySet<string>, work: () => Promise<void>): Promise<void> {
    const keep = { paths, discarded: [] };
    this.kept = [...this.kept, keep];
    try {
      await work();
    } finally {
      this.kept = this.kept.filter((other) => other !== keep);
      for (const path of keep.discarded) this.discard(path);
    }
  }

  readonly discard = (path: string): void => {
    const keep = this.kept.find(({ paths }) => paths.has(path));
    if (keep !== undefined) {
      keep.discarded.push(path);
      return;
    }
    try {
      const bytes = this.fs.stat(path)?.size;
      // An empty file frees no blocks, so it needs no pacing.
      if (bytes === 0) this.fs.remove(path);
      else if (bytes === undefined) return;
      else if (!path.endsWith('.side')) this.addTrash(this.moveToTrash(path), bytes);
      else if (this.remote !== undefined) this.remote.retire(path);
      else retireSideFile(this.fs, this.context.root, path);
    } catch (error) {
      this.observer.log('warn', `cannot discard ${path}, and leaves it for later: ${messageOf(error)}`);
    }
  };

  /** Hands over what an earlier host left in a folder on another device than the root. */
  collectTrash(directory: string): void {
    try {
      for (const path of this.fs
        .list(directory)
        .filter(isTrashName)
        .map((name) => join(directory, name))) {
        this.addTrash(path, this.fs.stat(path)?.size ?? 0);
      }
    } catch (error) {
      this.observer.log('warn', `cannot look for trash: ${messageOf(error)}`);
    }
  }

  private addTrash(path: string | undefined, bytes: number): void {
    if (path === undefined) return;
    this.context.ledger.count(this.owner, Tally.trashBytes, bytes);
    this.context.coordinator.notify('addTrash', path, this.owner, bytes);
  }

  /** `undefined` if the disk is too full for a rename, and the file was removed at once. */
  private moveToTrash(path: string): string | undefined {
    for (const folder of [trashFolder(this.context.root), dirname(path)]) {
      try {
        const trash = join(folder, newTrashName());
        this.fs.rename(path, trash);
        return trash;
      } catch (error) {
        if (systemCode(error) !== 'EXDEV' && systemCode(error) !== 'ENOSPC') throw error;
      }
    }
    this.fs.remove(path);
    return undefined;
  }
}
