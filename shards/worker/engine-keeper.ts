import { Field, type Owner } from '../../resource/ledger.js';
import { Engine } from '../../src/engine.js';
import type { EngineObserver, JobKind } from '../../src/environment.js';
import { fromErrorData } from '../../src/errors.js';
import { checkDirectIo } from '../../src/io/direct-file-system.js';
import { ensureDirectory } from '../../src/io/files.js';
import { readCurrent, readManifest } from '../../src/manifest/read-manifest.js';
import { findLogFolder } from '../../src/wal/log-folder.js';
import { writeRecord } from '../catalog.js';
import { CountedFileSystem } from '../counted-file-system.js';
import type { LogLevel, ShardSpec } from '../transport/protocol.js';
import type { Syncable } from './background-sync.js';
import type { WorkerContext } from './context.js';
import { EngineEnvironment } from './engine-environment.js';
import type { Resident } from './engine-slots.js';
import type { ShardReads } from './shard-reads.js';
import type { WriteGate } from './write-gate.js';

/** An engine with more in memory is flushed before it is put to sleep, so that it wakes quickly. */
const FLUSH_BEFORE_SLEEP_BYTES = 128 * 1024;

export interface KeeperClient extends Pick<Resident, 'evictionRank' | 'evict'> {
  readonly reads: ShardReads;
  readonly gate: WriteGate;
  unblocked(): void;
}

/** Opens and closes one shard's engine, and keeps the ledger up to date with it. */
export class EngineKeeper implements EngineObserver, Resident, Syncable {
  engine: Engine | undefined = undefined;
  environment: EngineEnvironment | undefined = undefined;
  private isRecordWritten: boolean;
  private isConfirmed = false;
  private isLogDirty = false;
  private hasCollectedTrash = false;
  /** `CURRENT` when the engine closed under readers. Any other program that opens the folder changes it. */
  private currentAtClose: string | undefined = undefined;

  constructor(
    private readonly owner: Owner,
    public spec: ShardSpec,
    private readonly context: WorkerContext,
    private readonly client: KeeperClient,
  ) {
    this.isRecordWritten = spec.record?.isWritten ?? false;
    if (context.remoteUrl !== undefined) client.gate.makeRoom = () => this.engine?.makeRoom() ?? false;
  }

  get group(): Owner {
    return this.context.ledger.parentOf(this.owner);
  }

  evictionRank(nowMs: number): number | undefined {
    return this.client.evictionRank(nowMs);
  }

  evict(): Promise<boolean> {
    return this.client.evict();
  }

  /** It takes an engine's slot meanwhile, which bounds the descriptors of many creations at once. */
  async create(): Promise<void> {
    if (this.engine !== undefined) return this.writeRecord();
    await this.context.slots.enter(this);
    try {
      await this.writeRecord();
    } finally {
      this.context.slots.leave(this);
    }
  }

  async open(onSlot: () => void): Promise<void> {
    const { context, owner, client } = this;
    if (this.spec.damage !== undefined) throw fromErrorData(this.spec.damage);
    if (this.spec.needsConfirming && !this.isConfirmed)
      await context.caller.call('confirmOwner', this.spec.name);
    this.isConfirmed = true;
    await context.slots.enter(this);
    onSlot();
    try {
      const { path, options, record } = this.spec;
      const environment = new EngineEnvironment(
        owner,
        this.spec.name,
        context,
        this,
        client.reads.snapshots,
        options.directIo,
      );
      this.environment = environment;
      if (record === undefined) await ensureDirectory(environment.fs, path);
      else if (!this.isRecordWritten) await this.writeRecord();
      if (options.directIo) checkDirectIo(environment.fs, path);
      if (client.reads.hasHolds && this.currentIfReadable() !== this.currentAtClose)
        client.reads.releaseAll();
      this.engine = await Engine.open(path, options, environment, context.tools);
      if (record === undefined && !this.hasCollectedTrash) environment.collectTrash(path);
      if (this.engine.logDirectory !== path && !this.hasCollectedTrash)
        environment.collectTrash(this.engine.logDirectory);
      this.hasCollectedTrash = true;
    } catch (error) {
      this.closed();
      throw error;
    }
    context.slots.opened(this);
    this.changed();
    if (context.ledger.get(owner, Field.isFlushRequested) === 1) this.releaseMemory();
  }

  /** Closes an engine that will be needed again. If that could lose a write, it rejects and stays open. */
  async sleep(): Promise<void> {
    const { engine } = this;
    if (engine === undefined) return;
    const isLarge = engine.memtableBytes > FLUSH_BEFORE_SLEEP_BYTES;
    // Only a help to the next open, which can do without.
    if (isLarge && engine.isHealthy) await engine.flush().catch(() => undefined);
    await engine.writer.syncLog();
    if (!engine.isLogged) await engine.flush();
    await this.close();
  }

  async close(): Promise<void> {
    const { engine } = this;
    if (engine === undefined) return;
    try {
      await engine.close();
      if (this.client.reads.hasHolds) this.currentAtClose = this.currentIfReadable();
    } finally {
      this.changed();
      this.closed();
    }
  }

  /** For a shard that is about to be deleted. */
  async abandon(): Promise<void> {
    if (this.engine === undefined) return;
    try {
      await this.engine.abandon();
    } finally {
      this.closed();
    }
  }

  /** Where the logs of a closed shard are, if not in its own folder. */
  findLogFolder(): string | null {
    const { fs } = this.context;
    try {
      return findLogFolder(fs, readManifest(fs, this.spec.path).state.logDirectory, this.spec.options.walDir);
    } catch {
      return null;
    }
  }

  releaseMemory(): void {
    const { ledger } = this.context;
    if (ledger.get(this.owner, Field.activeBytes) === 0) ledger.set(this.owner, Field.isFlushRequested, 0);
    else this.engine?.releaseMemory();
  }

  reportDisk(): void {
    if (this.engine === undefined) return;
    this.client.gate.reportDisk(this.engine.diskBytes);
    this.engine.makeRoom();
  }

  async syncLog(): Promise<void> {
    this.isLogDirty = false;
    await this.engine?.writer.syncLog();
  }

  changed(): void {
    const { engine, owner } = this;
    const { ledger, coordinator } = this.context;
    if (engine === undefined) return;
    this.reportDisk();
    ledger.setLevels(owner, engine.levels);
    ledger.set(owner, Field.remoteBytes, engine.remoteBytes);
    ledger.set(owner, Field.isNearStall, Number(engine.writer.pressure.isUrgent));
    if (engine.error?.code === 'NO_SPACE') coordinator.notify('deviceIsFull');
  }

  unblocked(): void {
    this.client.unblocked();
  }

  logDirtied(): void {
    if (!this.isLogDirty) this.context.backgroundSync.add(this);
    this.isLogDirty = true;
  }

  wrote(kind: JobKind, bytes: number): void {
    const { ledger } = this.context;
    ledger.add(this.owner, kind === 'flush' ? Field.flushes : Field.compactions, 1);
    ledger.add(this.owner, kind === 'flush' ? Field.flushedBytes : Field.compactedBytes, bytes);
  }

  log(level: LogLevel, message: string): void {
    this.context.caller.notify('log', level, message, this.spec.name);
  }

  private async writeRecord(): Promise<void> {
    const { name, path, record } = this.spec;
    const fs = new CountedFileSystem(this.context.fs, this.context.descriptors.accountOf(this.owner));
    await writeRecord(fs, path, { name, options: record?.options ?? {} });
    this.isRecordWritten = true;
  }

  private currentIfReadable(): string | undefined {
    try {
      return readCurrent(this.context.fs, this.spec.path);
    } catch {
      return undefined;
    }
  }

  private closed(): void {
    const { ledger, coordinator, slots } = this.context;
    this.engine = undefined;
    this.environment?.memory.close();
    this.environment = undefined;
    ledger.set(this.owner, Field.isFlushRequested, 0);
    ledger.set(this.owner, Field.isNearStall, 0);
    coordinator.notify('engineClosed', this.owner);
    slots.leave(this);
  }
}
