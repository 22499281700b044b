import { Field, HOST, type Owner } from '../../resource/ledger.js';
import { hasRoom, memoryPressure } from '../../resource/write-buffer/admission.js';
import { isPlanDue } from '../../resource/write-buffer/write-buffer-manager.js';
import type { Region } from '../../src/bytes/region.js';
import type { ChunkSource, WriteMemory } from '../../src/environment.js';
import type { WorkerContext } from './context.js';
import { OverflowChunks } from './overflow-memory.js';

/** Smaller tables than this cost more in files and syncs than they save. */
const SMALLEST_CAP_BYTES = 64 * 1024;
const RATED_CAP_BYTES = 256 * 1024;
const TURN_PATIENCE_MS = 100;

/** One engine's access to the write buffer, and its memtables' chunks in the arena. */
export class ShardMemory implements WriteMemory, ChunkSource {
  readonly budgeted: ChunkSource = this;
  readonly segments: readonly Region[];
  /** `granted` lasts only until the engine has had its chance to use the turn. */
  private turn: 'none' | 'granted' | 'held' = 'none';
  private turnAsked: Promise<void> | undefined = undefined;
  private isClosed = false;
  private isReleaseDue = false;

  constructor(
    private readonly owner: Owner,
    private readonly context: WorkerContext,
  ) {
    this.segments = context.cache.blocks.segments;
  }

  allocate(leastBytes: number, preferredBytes: number): number {
    const { owner } = this;
    const { ledger, cache, clock, coordinator } = this.context;
    const bytes = hasRoom(ledger, owner, preferredBytes) ? preferredBytes : leastBytes;
    const chunk = hasRoom(ledger, owner, bytes) ? cache.allocateChunk(owner, leastBytes, bytes) : 0;
    if (chunk === 0) return 0;
    ledger.set(owner, Field.lastWriteMs, clock.now());
    ledger.set(owner, Field.lastWriteTaken, ledger.get(HOST, Field.takenBytes));
    if (ledger.get(HOST, Field.isPlanRequested) === 0 && isPlanDue(ledger, owner)) {
      ledger.set(HOST, Field.isPlanRequested, 1);
      coordinator.notify('planFlushes', false);
    }
    return chunk;
  }

  sizeOf(chunk: number): number {
    return this.context.cache.chunkBytes(chunk);
  }

  retire(bytes: number): void {
    const { owner } = this;
    const { ledger, cache, clock } = this.context;
    this.context.windows?.shut(owner);
    const wasAllActive = ledger.get(owner, Field.activeBytes) === ledger.get(owner, Field.memtableBytes);
    if (wasAllActive) ledger.set(owner, Field.flushingSinceMs, clock.now());
    cache.arena.retire(owner, bytes);
    if (ledger.get(owner, Field.activeBytes) === 0) ledger.set(owner, Field.isFlushRequested, 0);
  }

  free(chunk: number): void {
    this.context.cache.arena.free(chunk);
    if (this.isReleaseDue) return;
    this.isReleaseDue = true;
    queueMicrotask(() => this.announceRelease());
  }

  largestWriteBytes(): number {
    return this.context.ledger.tightest(this.owner, Field.writeBufferLimit) / 2;
  }

  /** Small enough that three fit its share, that its log fits its quota, and that it flushes in a second. */
  largestMemtableBytes(): number {
    const { ledger } = this.context;
    const byDisk = Math.max(SMALLEST_CAP_BYTES, ledger.tightest(this.owner, Field.diskLimit) / 8);
    const byRate = Math.max(RATED_CAP_BYTES, ledger.tightest(this.owner, Field.ioRate));
    return Math.min(ledger.tightest(this.owner, Field.writeBufferLimit) / 4, byDisk, byRate);
  }

  hasRoom(bytes: number): boolean {
    return hasRoom(this.context.ledger, this.owner, bytes);
  }

  beforePublishing(): void {
    this.context.windows?.shut(this.owner);
  }

  pressure(): number {
    return memoryPressure(this.context.ledger, this.owner);
  }

  waitForRoom(bytes: number): Promise<void> {
    // What this write took and gave back just now must not be what wakes it.
    if (this.isReleaseDue) this.announceRelease();
    return this.context.coordinator.call('waitForRoom', this.owner, bytes, this.hasRoom(bytes));
  }

  overflow(): ChunkSource {
    return new OverflowChunks(this.context.overflow);
  }

  tryTakeOverflowTurn(): boolean {
    if (this.turn !== 'granted') return false;
    this.turn = 'held';
    return true;
  }

  waitForOverflowTurn(bytes: number): Promise<void> {
    const { coordinator, clock } = this.context;
    this.turnAsked ??= coordinator.call('takeOverflowTurn', this.owner).then(() => {
      if (this.isClosed) return;
      this.turnAsked = undefined;
      this.turn = 'granted';
      // The write may have found room in the budget, or failed, since it asked.
      clock.after(TURN_PATIENCE_MS, () => this.returnUnusedTurn());
    });
    const asked = this.turnAsked;
    return new Promise((resolve) => {
      void asked.then(resolve);
      // The turn's holder may be slow to flush.
      clock.after(TURN_PATIENCE_MS, () => {
        if (this.turnAsked === asked && bytes <= this.largestWriteBytes())
          void this.waitForRoom(bytes).then(resolve);
      });
    });
  }

  endOverflowTurn(): void {
    this.turn = 'none';
    this.context.coordinator.notify('endOverflowTurn', this.owner);
  }

  /** The engine has closed, and the coordinator takes back whatever it had. */
  close(): void {
    this.isClosed = true;
    this.turn = 'none';
    this.turnAsked = undefined;
  }

  /** For when the write that asked for the turn has been tried, and did not take it. */
  returnUnusedTurn(): void {
    if (this.turn === 'granted') this.endOverflowTurn();
  }

  private announceRelease(): void {
    if (!this.isReleaseDue) return;
    const { ledger, clock, coordinator } = this.context;
    this.isReleaseDue = false;
    ledger.set(this.owner, Field.flushingSinceMs, clock.now());
    coordinator.notify('planFlushes', true);
  }
}
