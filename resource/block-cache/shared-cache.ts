import { offsetOf, roundUp, segmentOf } from '../../src/bytes/address.js';
import type { Prefetcher } from '../../src/bytes/prefetcher.js';
import { copyBytes, type Slice } from '../../src/bytes/region.js';
import { Arena, Sighting } from '../arena/arena.js';
import { Blocks, Byte, HEADER_BYTES, LOOSE, MEMTABLE, Word } from '../arena/blocks.js';
import { Field, HOST, type Ledger, type Owner } from '../ledger.js';
import type { SpinLock } from '../spin-lock.js';
import { CACHE_HEADER_BYTES, type CacheMemory, stripeWords } from './cache-memory.js';
import { type CacheTier, FIRST_TIER } from './cache-tier.js';
import { Doorkeeper } from './doorkeeper.js';
import { hashOf, STRIPE_HEADER_WORDS, Stripe } from './stripe.js';

export type CachePolicy = 'lru' | 'clock';

const IS_CLOCK = 2;
/** Counts the index and filter pages that have left. */
const METADATA_EPOCH = 3;
/** In a block's `padding` byte, above the count of unused bytes at its end. */
const IS_METADATA = 0x80;
const MAX_BLOCK_BYTES = 1024 * 1024;
/** A block larger than this part of a limit would push out too much. */
const MAX_BLOCK_SHARE = 1 / 8;
/** A memtable does not bother with smaller holes. */
const USEFUL_CHUNK_SIZE = 2048;
/** So many holes that turn out too small end an insert. A memtable tries harder, since a write waits. */
const MAX_MISFITS = { block: 8, chunk: 256 } as const;
const MAX_SWEEP_STEPS = 64;
const MAX_PEEKED_BLOCKS = 3;
/** From this part of a limit on, an insert is likely to evict. */
const FULL_SHARE = 15 / 16;
/** A strict eviction gives up after so many stripes that had only spared blocks to offer. */
const MAX_STRICT_TRIES = 4;

/**
 * One thread's handle on a tier of the block cache that all threads share. The first tier also hands
 * out memtable chunks, since making room for one means evicting blocks.
 *
 * There a write may be waiting for the room, so shares give way in the end. In the compressed tier they
 * are strict: a shard that finds nothing else to evict takes its own blocks, or goes without.
 */
export class SharedCache {
  readonly arena: Arena;
  readonly blocks: Blocks;
  /** Of this thread's pins. */
  pinnedBytes = 0;
  private readonly header: Int32Array;
  /** An exchange here keeps this thread's earlier reads before its later ones, and contends with nobody. */
  private readonly fence = new Int32Array(new SharedArrayBuffer(4));
  private readonly fileIds: BigInt64Array;
  private readonly stripes: Stripe[];
  private nextStripe = 0;
  private evictions = 0;
  /** Whom room is being made for. */
  private claimant = HOST;
  private readonly swept = new Sighting();
  private readonly doorkeeper = new Doorkeeper();

  /** `thread` is positive, and no other thread of the process ever has it. */
  constructor(
    memory: CacheMemory,
    private readonly ledger: Ledger,
    thread: number,
    private readonly tier: CacheTier = FIRST_TIER,
  ) {
    this.blocks = new Blocks(thread);
    this.arena = new Arena(memory.arenaControl, this.blocks, ledger, thread, tier);
    this.header = new Int32Array(memory.cacheControl, 0, STRIPE_HEADER_WORDS);
    this.fileIds = new BigInt64Array(memory.cacheControl, 0, 1);
    const words = stripeWords(memory.stripes);
    this.stripes = Array.from({ length: memory.stripes }, (_, index) => {
      const start = CACHE_HEADER_BYTES + 4 * index * words;
      return new Stripe(new Int32Array(memory.cacheControl, start, words), this.blocks, thread);
    });
  }

  setPolicy(policy: CachePolicy): void {
    this.header[IS_CLOCK] = Number(policy === 'clock');
  }

  /** The stripes' hash tables together grow no further than this. */
  limitTables(bytes: number): void {
    for (const stripe of this.stripes) stripe.limitTable(bytes / this.stripes.length);
  }

  newFileId(): number {
    return Number(Atomics.add(this.fileIds, 0, 1n));
  }

  /** Only one thread ever asks for the blocks of a given file. */
  pin(owner: Owner, fileId: number, number: number, into: Slice, isReuse: boolean): number {
    const hash = hashOf(fileId | 0, number);
    const isClock = this.header[IS_CLOCK] === 1;
    const block = this.stripeOf(hash).pin(hash, fileId | 0, highOf(fileId), number, isReuse, isClock);
    this.ledger.add(owner, block === 0 ? this.tier.misses : this.tier.hits, 1);
    if (block !== 0) this.expose(block, into);
    return block;
  }

  /** Returns 0 if the block cannot be cached, and the caller then uses it from where it is. */
  insert(
    owner: Owner,
    fileId: number,
    number: number,
    bytes: Slice,
    into: Slice,
    isMetadata: boolean,
  ): number {
    const { arena, blocks, ledger } = this;
    let largest = MAX_BLOCK_BYTES;
    for (let row: Owner | undefined = owner; row !== undefined; row = ledger.above(row))
      largest = Math.min(largest, arena.cacheLimit(row) * MAX_BLOCK_SHARE);
    if (bytes.length > largest) return 0;
    const size = HEADER_BYTES + roundUp(bytes.length, HEADER_BYTES);
    const block = this.claim(LOOSE, owner, size, size, MAX_MISFITS.block);
    if (block === 0) return 0;
    copyBytes(bytes.region, bytes.start, bytes.length, blocks.segments[segmentOf(block)], offsetOf(block));
    blocks.set(block, Word.fileIdLow, fileId | 0);
    blocks.set(block, Word.fileIdHigh, highOf(fileId));
    blocks.set(block, Word.number, number);
    blocks.set(block, Word.pins, 1);
    blocks.setByte(
      block,
      Byte.padding,
      (size - HEADER_BYTES - bytes.length) | (isMetadata ? IS_METADATA : 0),
    );
    const hash = hashOf(fileId | 0, number);
    // A block that was turned away is now used for the second time.
    this.stripeOf(hash).insert(block, isMetadata || this.doorkeeper.hasTurnedAway(hash));
    this.expose(block, into);
    return block;
  }

  unpin(block: number): void {
    this.pinnedBytes -= this.blocks.get(block, Word.size);
    this.blocks.unpin(block);
  }

  /** While this stays the same, every index and filter page stays where it is. */
  get metadataEpoch(): number {
    return Atomics.load(this.header, METADATA_EPOCH);
  }

  /** For so many reads of pages without a pin. If the epoch still lasts, they were sound, and count as hits. */
  confirmReads(owner: Owner, epoch: number, count: number): boolean {
    Atomics.exchange(this.fence, 0, 0);
    if (this.metadataEpoch !== epoch) return false;
    this.ledger.add(owner, this.tier.hits, count);
    return true;
  }

  foreseeBucket(fileId: number, number: number, prefetcher: Prefetcher): void {
    const hash = hashOf(fileId | 0, number);
    this.stripeOf(hash).foresee(hash, prefetcher);
  }

  /** The header of the bucket's first block, which is most often the one. */
  foreseeBlock(fileId: number, number: number, prefetcher: Prefetcher): void {
    const hash = hashOf(fileId | 0, number);
    const block = this.stripeOf(hash).guess(hash);
    if (block !== 0) prefetcher.addAddress(this.blocks.segments, block, -HEADER_BYTES);
  }

  /** It takes no lock, and so may be wrong either way. */
  seemsToHave(fileId: number, number: number): boolean {
    const { blocks } = this;
    const hash = hashOf(fileId | 0, number);
    let block = this.stripeOf(hash).guess(hash);
    for (let steps = 0; steps < MAX_PEEKED_BLOCKS && blocks.isInside(block); steps++) {
      if (blocks.get(block, Word.number) === number && blocks.get(block, Word.fileIdLow) === (fileId | 0))
        return true;
      block = blocks.get(block, Word.hashNext);
    }
    return false;
  }

  /** Whether a data block that a get has missed is worth an `insert`. */
  admits(owner: Owner, fileId: number, number: number): boolean {
    const { arena, ledger } = this;
    for (let row: Owner | undefined = owner; row !== undefined; row = ledger.above(row)) {
      if (arena.cacheUse(row) < FULL_SHARE * arena.cacheLimit(row)) continue;
      if (this.isOwedRoom(owner, row)) continue;
      return this.doorkeeper.admits(hashOf(fileId | 0, number), arena.cacheLimit(HOST));
    }
    return true;
  }

  erase(fileId: number, number: number): void {
    this.remove(fileId | 0, highOf(fileId), number);
  }

  /** A chunk for a memtable, or 0. */
  allocateChunk(owner: Owner, leastBytes: number, preferredBytes: number): number {
    const size = HEADER_BYTES + roundUp(preferredBytes, HEADER_BYTES);
    const needed = HEADER_BYTES + roundUp(leastBytes, HEADER_BYTES);
    const useful = Math.max(needed, Math.min(size, USEFUL_CHUNK_SIZE));
    const chunk = this.claim(MEMTABLE, owner, size, useful, MAX_MISFITS.chunk);
    return chunk !== 0 || size === needed
      ? chunk
      : this.claim(MEMTABLE, owner, needed, needed, MAX_MISFITS.chunk);
  }

  chunkBytes(chunk: number): number {
    return this.blocks.get(chunk, Word.size) - HEADER_BYTES;
  }

  /** Evicts until a row is within a limit that was lowered, or has no blocks left to give. */
  trim(row: Owner): void {
    const { arena, tier } = this;
    this.claimant = HOST;
    // Shares that were cut from the old limit must not stand in the way.
    while (
      arena.cacheUse(row) > arena.cacheLimit(row) &&
      (this.evictFor(row, tier.isCompressed) || this.evictFor(row, false))
    );
  }

  /** Lets a repair take the locks that a dead thread held. */
  orphanLocks(deadThread: number): void {
    for (const lock of this.locks()) lock.orphan(deadThread);
  }

  /** Frees all that a dead thread held, and mends whatever it left half done. */
  repair(deadThread: number, rows: readonly Owner[]): void {
    const { blocks } = this;
    for (const lock of this.locks()) lock.acquireForRepair();
    // It may have died while it took another thread's page out.
    Atomics.add(this.header, METADATA_EPOCH, 1);
    for (const stripe of this.stripes) stripe.clear();
    this.arena.rebuild(deadThread, rows, (block) => {
      this.stripeOf(hashOf(blocks.get(block, Word.fileIdLow), blocks.get(block, Word.number))).adopt(block);
    });
    for (const lock of this.locks()) lock.release();
  }

  private locks(): SpinLock[] {
    return [this.arena.lock, ...this.stripes.map((stripe) => stripe.lock)];
  }

  private stripeOf(hash: number): Stripe {
    return this.stripes[(hash >>> 26) & (this.stripes.length - 1)];
  }

  private expose(block: number, into: Slice): void {
    const { blocks } = this;
    this.pinnedBytes += blocks.get(block, Word.size);
    const length =
      blocks.get(block, Word.size) - HEADER_BYTES - (blocks.getByte(block, Byte.padding) & ~IS_METADATA);
    into.set(blocks.segments[segmentOf(block)], offsetOf(block), length);
  }

  private claim(kind: number, owner: Owner, size: number, leastSize: number, maxMisfits: number): number {
    const { arena } = this;
    const isStrict = this.tier.isCompressed;
    this.claimant = owner;
    for (let misfits = 0; misfits < maxMisfits; ) {
      const block = arena.allocate(kind, owner, size, leastSize);
      if (block !== 0 || arena.refusal === 'writeBuffer') return block;
      const row = arena.refusal === 'cache' ? arena.refusedBy : HOST;
      if (arena.refusal === 'noFit') misfits++;
      if (!this.evictFor(row, isStrict) && !(isStrict && this.evictOwn(owner, false))) break;
      // Scattered victims leave only small holes. Hot neighbours go only if cold ones did not do.
      const takesHot = misfits > MAX_MISFITS.block / 2;
      if (row === HOST) this.widenHole(takesHot ? leastSize : size, takesHot);
    }
    return 0;
  }

  private readonly isSpared = (owner: Owner): boolean => {
    const { ledger, tier } = this;
    const bytes = ledger.get(owner, tier.bytes);
    const share = ledger.get(owner, tier.share);
    if (!tier.isCompressed) return bytes < share;
    // Holes keep a full tier below its capacity. Measured against that, every shard could be spared.
    const fraction = share / this.arena.cacheLimit(HOST);
    return fraction < 1 ? bytes <= fraction * ledger.get(HOST, tier.bytes) : owner !== this.claimant;
  };

  /** A shard takes back its share at once. So does one that has none yet, while others hold most of the row. */
  private isOwedRoom(owner: Owner, row: Owner): boolean {
    const { ledger, tier } = this;
    if (row === HOST && ledger.get(owner, tier.share) > 0) return this.isSpared(owner);
    return 2 * ledger.get(owner, tier.bytes) < ledger.get(row, tier.bytes);
  }

  /** Within a group at its limit, the shares of the whole tier say nothing but who is reading. */
  private hasLessThanClaimant(owner: Owner): boolean {
    const { ledger, tier, claimant } = this;
    const weighted = (shard: Owner): number =>
      ledger.get(shard, tier.bytes) / ledger.get(shard, Field.weight);
    return ledger.get(owner, tier.share) > 0 && weighted(owner) < weighted(claimant);
  }

  private evictFor(row: Owner, isStrict: boolean): boolean {
    if (row !== HOST) return this.evictOwn(row, isStrict);
    const { stripes } = this;
    for (let tries = 0; tries < (isStrict ? MAX_STRICT_TRIES : stripes.length + 1); tries++) {
      // The fuller of two. Taking plain turns would let the stripes' sizes drift apart for ever.
      this.nextStripe = (this.nextStripe + 1) & (stripes.length - 1);
      const next = stripes[this.nextStripe];
      const other = tries === 0 ? this.stripeOf(hashOf(0, this.evictions++ & 0xffffff)) : next;
      const victim = (other.size > next.size ? other : next).evict(this.isSpared, isStrict);
      if (victim === 0) continue;
      this.free(victim);
      return true;
    }
    return false;
  }

  /** A shard or a group at its own limit makes room among its own blocks. */
  private evictOwn(row: Owner, isStrict: boolean): boolean {
    const { swept } = this;
    for (let step = 0; step < 2 * MAX_SWEEP_STEPS && this.arena.sweep(row, swept); step++) {
      if (!swept.isPresent || (swept.isHot && step < MAX_SWEEP_STEPS)) continue;
      if (isStrict && this.hasLessThanClaimant(swept.owner)) continue;
      if (this.remove(swept.fileIdLow, swept.fileIdHigh, swept.number)) return true;
    }
    return false;
  }

  private widenHole(size: number, takesHot: boolean): void {
    const [after, before] = this.arena.neighbours;
    while (
      this.arena.holeSize < size &&
      (this.removeNeighbour(after, takesHot) || this.removeNeighbour(before, takesHot))
    );
  }

  private removeNeighbour(block: Sighting, takesHot: boolean): boolean {
    if (!block.isPresent || (block.isHot && !takesHot)) return false;
    const takesSpared = takesHot && (!this.tier.isCompressed || block.owner === this.claimant);
    if (!takesSpared && this.isSpared(block.owner)) return false;
    return this.remove(block.fileIdLow, block.fileIdHigh, block.number);
  }

  private remove(fileIdLow: number, fileIdHigh: number, number: number): boolean {
    const hash = hashOf(fileIdLow, number);
    const block = this.stripeOf(hash).remove(hash, fileIdLow, fileIdHigh, number);
    if (block !== 0) this.free(block);
    return block !== 0;
  }

  private free(block: number): void {
    if (this.blocks.getByte(block, Byte.padding) & IS_METADATA) Atomics.add(this.header, METADATA_EPOCH, 1);
    this.arena.free(block);
  }
}

function highOf(fileId: number): number {
  return (fileId / 2 ** 32) | 0;
}
