import { compareSlices, type Slice } from '../bytes/region.js';
import { RANGE_DELETE } from '../entry.js';
import type { ChunkSource, WriteMemory } from '../environment.js';
import type { Family } from '../family.js';
import { footprintOf, type Memtable } from '../memtable/memtable.js';
import type { BatchEntries } from '../wal/write-batch.js';

/** A write of this size asks for room first, so that it is not half copied in vain. */
const LARGE_WRITE_BYTES = 32 * 1024;

/** `seal`: the write is oversized, and needs memtables to itself. */
export type Staging = 'staged' | 'noRoom' | 'seal';

/** What the engines of a thread share. It is in use only within a call. */
export interface StagingTools {
  readonly entries: BatchEntries;
  readonly touched: Memtable[];
}

/** The memtables of all families, as writes and recovery see them. */
export class Memtables {
  /** The log that writes go to. */
  logNumber = 0;
  /** An oversized write has the active memtables to itself, until they are sealed. */
  isOversizedActive = false;
  /** Where the memtables of an oversized write are, from its staging to its flush. */
  private oversized: ChunkSource | undefined = undefined;
  /** Grows while a batch needs more than its estimate, as long keys can, so that it cannot fail for ever. */
  private surcharge = 1;

  constructor(
    private readonly families: readonly Family[],
    private readonly byId: ReadonlyMap<number, Family>,
    private readonly memory: WriteMemory,
    private readonly tools: StagingTools,
  ) {}

  get hasActive(): boolean {
    return this.families.some((family) => family.active !== undefined && family.active.bytes > 0);
  }

  get mostSealed(): number {
    let most = 0;
    for (const family of this.families) most = Math.max(most, family.sealed.length);
    return most;
  }

  get overflowBytes(): number {
    const all = this.families.flatMap((family) => [...family.sealed, family.active ?? []].flat());
    return all.reduce(
      (sum, memtable) => sum + (memtable.source === this.memory.budgeted ? 0 : memtable.bytes),
      0,
    );
  }

  /** The oldest log with a write that is in a memtable not yet sealed. */
  get firstActiveLog(): number {
    return this.families.reduce(
      (first, { active }) => (active?.entries ? Math.min(first, active.logNumber) : first),
      Number.POSITIVE_INFINITY,
    );
  }

  /** Stages a whole batch or none of it. `skips` says which families have it in their tables already. */
  stage(batch: Slice, count: number, firstSequence: number, skips?: (familyId: number) => boolean): Staging {
    const footprint = this.footprintOf(batch, count);
    let source = this.memory.budgeted;
    const lacksRoom = footprint > LARGE_WRITE_BYTES && !this.memory.hasRoom(footprint);
    if (this.isOversized(footprint, lacksRoom)) {
      if (this.hasActive) return 'seal';
      if (this.oversized !== undefined || !this.memory.tryTakeOverflowTurn()) return 'noRoom';
      this.seal();
      source = this.memory.overflow();
      this.oversized = source;
      this.isOversizedActive = true;
    } else if (lacksRoom) return 'noRoom';

    const { entries, touched } = this.tools;
    let sequence = firstSequence;
    let fits = true;
    for (entries.open(batch); fits && entries.next(); sequence++) {
      const family = entries.familyId === 0 ? this.families[0] : this.byId.get(entries.familyId);
      if (family === undefined || skips?.(family.id)) continue;
      if (family.timeBytes > 0) entries.splitOffTime(family.timeBytes);
      if (entries.type === RANGE_DELETE && compareSlices(entries.key, entries.value) >= 0) continue;
      const memtable = family.activeIn(source, this.logNumber);
      if (!touched.includes(memtable)) {
        touched.push(memtable);
        memtable.setMark();
      }
      fits = memtable.stage(entries.type, entries.key, entries.value, sequence);
    }
    if (footprint > LARGE_WRITE_BYTES) entries.close();
    while (touched.length > 0) {
      const memtable = touched.pop() as Memtable;
      if (!fits) memtable.undo();
    }
    if (fits) this.surcharge = 1;
    else if (this.memory.hasRoom(footprint)) this.surcharge *= 2;
    return fits ? 'staged' : 'noRoom';
  }

  /** Resolves when a batch that found no room is worth staging again. */
  waitForRoom(batch: Slice, count: number): Promise<void> {
    const footprint = this.footprintOf(batch, count);
    if (!this.isOversized(footprint, !this.memory.hasRoom(footprint)))
      return this.memory.waitForRoom(footprint);
    return this.memory.waitForOverflowTurn(footprint);
  }

  publish(): void {
    this.memory.beforePublishing();
    for (const family of this.families) family.active?.publish();
  }

  abandon(): void {
    for (const family of this.families) family.active?.abandon();
  }

  /** While `isOversizedActive`, it must be all of the families. */
  seal(families: readonly Family[] = this.families): void {
    for (const family of families) family.seal();
    this.isOversizedActive = false;
    this.released();
  }

  /** To be called after memtables have been freed. */
  released(): void {
    if (this.oversized === undefined || this.isOversizedActive) return;
    const isHeld = this.families.some((family) =>
      family.sealed.some(({ source }) => source === this.oversized),
    );
    if (!isHeld) this.endOverflowTurn();
  }

  /**
   * Moves everything out of the shared budget, for an engine that cannot flush. Its neighbours would
   * otherwise wait for memory that never returns. No job may be reading the memtables.
   */
  exile(): void {
    this.seal();
    let outside: ChunkSource | undefined;
    for (const family of this.families) {
      family.sealed = family.sealed.map((memtable) => {
        if (memtable.source !== this.memory.budgeted) return memtable;
        outside ??= this.memory.overflow();
        const copy = memtable.copyTo(outside);
        memtable.release();
        return copy;
      });
    }
    if (this.oversized !== undefined) this.endOverflowTurn();
  }

  /** It goes by the default family's kind of memtable. `surcharge` makes up for a larger one. */
  private footprintOf(batch: Slice, count: number): number {
    return footprintOf(batch.length, count, this.families[0].options.memtable) * this.surcharge;
  }

  /**
   * A large write that finds no room counts as oversized too. Keeping so much of the budget free for
   * it would stop every small writer, and without that it could wait for ever.
   */
  private isOversized(footprint: number, lacksRoom: boolean): boolean {
    const largest = this.memory.largestWriteBytes();
    return footprint > largest || (lacksRoom && footprint > Math.max(LARGE_WRITE_BYTES, largest / 4));
  }

  private endOverflowTurn(): void {
    this.oversized = undefined;
    this.memory.endOverflowTurn();
  }
}
