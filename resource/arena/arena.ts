import { type CacheTier, cacheLimitOf, memtableChargeOf } from '../block-cache/cache-tier.js';
import { Field, HOST, type Ledger, type Owner } from '../ledger.js';
import { SpinLock } from '../spin-lock.js';
import { type Blocks, Byte, CACHED, FREE, HEADER_BYTES, LOOSE, MEMTABLE, Word } from './blocks.js';
import { FREE_LIST_WORDS, FreeLists } from './free-lists.js';

const LOCK = 0;
const SEGMENTS_IN_USE = 1;
const FREE_LISTS = 16;
export const ARENA_CONTROL_BYTES = 4 * (FREE_LISTS + FREE_LIST_WORDS);

/** A cached block as it was under the arena's lock. By now it may be gone, so it is known by its key. */
export class Sighting {
  isPresent = false;
  fileIdLow = 0;
  fileIdHigh = 0;
  number = 0;
  owner = HOST;
  isHot = false;
}

/**
 * The one pool of memory for memtables and cached blocks. An allocation, its limits and its entry in
 * the ledger are one step under one lock, so no limit is ever passed, even for a moment. The compressed
 * tier has another, without memtables.
 */
export class Arena {
  readonly lock: SpinLock;
  /** Why `allocate` last failed. */
  refusal: 'writeBuffer' | 'cache' | 'noFit' = 'noFit';
  /** For `cache`, whose limit it was. */
  refusedBy = HOST;
  /** What `free` last left: a hole of this size between these two. */
  holeSize = 0;
  readonly neighbours = [new Sighting(), new Sighting()] as const;

  private readonly control: Int32Array;
  private readonly freeLists: FreeLists;

  constructor(
    control: SharedArrayBuffer,
    readonly blocks: Blocks,
    private readonly ledger: Ledger,
    thread: number,
    private readonly tier: CacheTier,
  ) {
    this.control = new Int32Array(control);
    this.lock = new SpinLock(this.control, LOCK, thread);
    this.freeLists = new FreeLists(this.control.subarray(FREE_LISTS), blocks);
  }

  /** Puts new segments to use. Every thread must have attached them, and the caller holds the lock. */
  useAllSegments(): void {
    const { blocks, control } = this;
    for (; control[SEGMENTS_IN_USE] < blocks.segments.length; control[SEGMENTS_IN_USE]++) {
      const block = blocks.firstOf(control[SEGMENTS_IN_USE]);
      blocks.set(block, Word.size, blocks.usableBytes(control[SEGMENTS_IN_USE]));
      this.freeLists.list(block);
    }
  }

  /** `kind` is `MEMTABLE` or `LOOSE`. Returns 0 and sets `refusal` if it cannot. */
  allocate(kind: number, owner: Owner, size: number, leastSize: number): number {
    const { blocks } = this;
    this.lock.acquire();
    let block = 0;
    if (this.isWithinLimits(kind, owner, kind === MEMTABLE ? size - HEADER_BYTES : size)) {
      block = this.freeLists.take(size, leastSize);
      this.refusal = 'noFit';
    }
    if (block !== 0) {
      blocks.set(block, Word.owner, owner);
      blocks.set(block, Word.pins, 0);
      blocks.setKind(block, kind);
      this.enter(block);
      if (kind === MEMTABLE) {
        const bytes = blocks.get(block, Word.size) - HEADER_BYTES;
        this.ledger.charge(owner, Field.activeBytes, bytes);
        this.ledger.add(HOST, Field.takenBytes, bytes);
      }
      if (!this.tier.isCompressed) this.notePeaks();
    }
    this.lock.release();
    return block;
  }

  /** Says that so many bytes of an owner's memtables take no more writes. */
  retire(owner: Owner, bytes: number): void {
    this.lock.acquire();
    this.ledger.charge(owner, Field.activeBytes, -bytes);
    this.lock.release();
  }

  /** The block is a retired chunk, or loose. */
  free(block: number): void {
    const { blocks, ledger, tier } = this;
    this.lock.acquire();
    const owner = blocks.get(block, Word.owner) as Owner;
    const size = blocks.get(block, Word.size);
    if (blocks.kindOf(block) === MEMTABLE) ledger.charge(owner, Field.memtableBytes, HEADER_BYTES - size);
    else {
      for (let row = owner; row !== HOST; row = ledger.parentOf(row)) {
        const links = row === owner ? Word.ownerLinks : Word.groupLinks;
        ledger.set(row, tier.ring, blocks.removeFromRing(ledger.get(row, tier.ring) | 0, block, links));
      }
      // The owner's own figure goes last. Once it is 0, the row may change its group or be reused.
      ledger.charge(ledger.parentOf(owner), tier.bytes, -size);
      ledger.add(owner, tier.bytes, -size);
    }
    const hole = this.freeLists.give(block);
    this.holeSize = blocks.get(hole, Word.size);
    this.sight(blocks.after(hole), this.neighbours[0]);
    this.sight(blocks.before(hole), this.neighbours[1]);
    this.lock.release();
  }

  /**
   * Moves the clock hand over a shard's or a group's blocks by one. The block is hot if it was used
   * since the hand last passed. Returns false if there are none.
   */
  sweep(row: Owner, into: Sighting): boolean {
    const { blocks, ledger, tier } = this;
    this.lock.acquire();
    const block = ledger.get(row, tier.ring) | 0;
    if (block !== 0) {
      const links = blocks.get(block, Word.owner) === row ? Word.ownerLinks : Word.groupLinks;
      ledger.set(row, tier.ring, blocks.get(block, links));
      this.sight(block, into);
      into.isHot = blocks.getByte(block, Byte.isReferenced) === 1;
      blocks.setByte(block, Byte.isReferenced, 0);
    }
    this.lock.release();
    return block !== 0;
  }

  /** For the thread that does the repairs, which must not wait for a holder that has died. */
  whileLocked<T>(read: () => T): T {
    const wasOrphaned = this.lock.acquireForRepair();
    const result = read();
    this.lock.releaseAs(wasOrphaned);
    return result;
  }

  /** What counts against a row's cache limit. */
  cacheUse(row: Owner): number {
    return this.ledger.get(row, this.tier.bytes) + memtableChargeOf(this.ledger, this.tier, row);
  }

  cacheLimit(row: Owner): number {
    return cacheLimitOf(this.ledger, this.tier, row);
  }

  /**
   * Frees the blocks of a thread that died, and rebuilds all else from the chain of sizes. The caller
   * holds every lock. `rows` lists every row in use, and `onCached` gets each block that stays cached.
   */
  rebuild(deadThread: number, rows: readonly Owner[], onCached: (block: number) => void): void {
    const { blocks, ledger, tier } = this;
    this.freeLists.clear();
    for (const row of rows) {
      for (const field of [tier.bytes, tier.ring]) ledger.set(row, field, 0);
      if (!tier.isCompressed) ledger.set(row, Field.memtableBytes, 0);
    }
    const isGone = (block: number): boolean =>
      blocks.kindOf(block) === FREE || blocks.threadOf(block) === deadThread;
    for (let segment = 0; segment < this.control[SEGMENTS_IN_USE]; segment++) {
      let previousSize = 0;
      for (let block = blocks.firstOf(segment); block !== 0; block = blocks.after(block)) {
        blocks.set(block, Word.previousSize, previousSize);
        if (isGone(block)) {
          blocks.setKind(block, FREE);
          for (let next = blocks.after(block); next !== 0 && isGone(next); next = blocks.after(block)) {
            blocks.set(block, Word.size, blocks.get(block, Word.size) + blocks.get(next, Word.size));
          }
          this.freeLists.list(block);
        } else {
          this.enter(block);
          if (blocks.kindOf(block) === CACHED) onCached(block);
        }
        previousSize = blocks.get(block, Word.size);
      }
    }
    if (!tier.isCompressed) this.recountActive(rows);
  }

  /** A dead thread's shards have no memtables left. The others' own counts are right. */
  private recountActive(rows: readonly Owner[]): void {
    const { ledger } = this;
    const shards = rows.filter((row) => row !== HOST && ledger.get(row, Field.isGroup) === 0);
    const active = shards.map((row) =>
      Math.min(ledger.get(row, Field.activeBytes), ledger.get(row, Field.memtableBytes)),
    );
    for (const row of rows) ledger.set(row, Field.activeBytes, 0);
    for (const [index, row] of shards.entries()) ledger.charge(row, Field.activeBytes, active[index]);
  }

  private isWithinLimits(kind: number, owner: Owner, bytes: number): boolean {
    const { ledger } = this;
    for (let row: Owner | undefined = owner; row !== undefined; row = ledger.above(row)) {
      if (
        kind === MEMTABLE &&
        ledger.get(row, Field.memtableBytes) + bytes > ledger.get(row, Field.writeBufferLimit)
      ) {
        this.refusal = 'writeBuffer';
        return false;
      }
      const counts = kind === LOOSE || ledger.get(row, Field.chargesMemtables) === 1;
      if (counts && this.cacheUse(row) + bytes > this.cacheLimit(row)) {
        this.refusal = 'cache';
        this.refusedBy = row;
        return false;
      }
    }
    return true;
  }

  /** Enters a block in the ledger. */
  private enter(block: number): void {
    const { blocks, ledger, tier } = this;
    const owner = blocks.get(block, Word.owner) as Owner;
    const size = blocks.get(block, Word.size);
    if (blocks.kindOf(block) === MEMTABLE) {
      ledger.charge(owner, Field.memtableBytes, size - HEADER_BYTES);
      return;
    }
    ledger.charge(owner, tier.bytes, size);
    for (let row = owner; row !== HOST; row = ledger.parentOf(row)) {
      const links = row === owner ? Word.ownerLinks : Word.groupLinks;
      ledger.set(row, tier.ring, blocks.addToRing(ledger.get(row, tier.ring) | 0, block, links));
    }
  }

  private notePeaks(): void {
    const { ledger } = this;
    const memtableBytes = ledger.get(HOST, Field.memtableBytes);
    ledger.set(
      HOST,
      Field.peakCacheBytes,
      Math.max(ledger.get(HOST, Field.peakCacheBytes), this.cacheUse(HOST)),
    );
    ledger.set(
      HOST,
      Field.peakMemtableBytes,
      Math.max(ledger.get(HOST, Field.peakMemtableBytes), memtableBytes),
    );
  }

  private sight(block: number, into: Sighting): void {
    const { blocks } = this;
    into.isPresent = block !== 0 && blocks.kindOf(block) === CACHED;
    if (!into.isPresent) return;
    into.fileIdLow = blocks.get(block, Word.fileIdLow);
    into.fileIdHigh = blocks.get(block, Word.fileIdHigh);
    into.number = blocks.get(block, Word.number);
    into.owner = blocks.get(block, Word.owner) as Owner;
    into.isHot = blocks.getByte(block, Byte.queue) !== 0 || blocks.getByte(block, Byte.uses) > 0;
  }
}
