import type { Prefetcher } from '../../src/bytes/prefetcher.js';
import { Region } from '../../src/bytes/region.js';
import { type Blocks, Byte, CACHED, HEADER_BYTES, LOOSE, Word } from '../arena/blocks.js';
import type { Owner } from '../ledger.js';
import { SpinLock } from '../spin-lock.js';

// A stripe is a hash table and two queues. A data block starts on probation, and only a second use
// makes it protected, so a scan cannot push out what is in use. Index and filter pages start out
// protected. Victims come from probation, which the protected queue feeds once it has grown too large.
//
// LRU moves a block to the end of the protected queue on every hit. Clock only counts the hit, and
// moves the block when the hand comes by. A move touches four other blocks' headers, so LRU leaves it
// out for a block that was moved in the same epoch, which lasts while a sixteenth of the stripe turns over.

const PROBATION = 0;
const PROTECTED = 1;
const PROTECTED_SHARE = 0.8;
const MAX_USES = 3;
/** The hand gives up after so many pinned or recently used blocks. */
const MAX_STEPS = 256;
/** After so many blocks of owners that are within their share, it takes one, or gives up if it is strict. */
const MAX_SPARED = 16;

const LOCK = 0;
const BUCKET_MASK = 1;
/** The most buckets, or 0 for as many as there is room for. */
const BUCKET_LIMIT = 2;
const COUNT = 3;
const QUEUES = 4;
const QUEUE_UNITS = 6;
/** A block's `queue` byte is 0 on probation, or else 1 + the epoch in which it was last moved. */
const EPOCH = 8;
const EPOCH_INSERTS = 9;
const EPOCHS = 255;
/** The buckets begin on a cache line of their own. */
export const STRIPE_HEADER_WORDS = 16;
const FIRST_BUCKETS = 256;

export function hashOf(fileIdLow: number, number: number): number {
  const mixed = Math.imul(fileIdLow, 0x9e3779b1) ^ Math.imul(number + 1, 0x85ebca6b);
  return Math.imul(mixed ^ (mixed >>> 15), 0xc2b2ae35) ^ (mixed >>> 13);
}

export class Stripe {
  readonly lock: SpinLock;
  private readonly region: Region;

  /** `words` has the header, then room for a power of two of buckets, of which few are in use at first. */
  constructor(
    private readonly words: Int32Array,
    private readonly blocks: Blocks,
    thread: number,
  ) {
    this.lock = new SpinLock(words, LOCK, thread);
    this.region = new Region(words.buffer, words.byteOffset, words.byteLength);
  }

  /** In units of a header. It is read without the lock, and may be a little out of date. */
  get size(): number {
    return this.words[QUEUE_UNITS + PROBATION] + this.words[QUEUE_UNITS + PROTECTED];
  }

  /** Needs no lock. Buckets that are in use stay. */
  limitTable(bytes: number): void {
    this.words[BUCKET_LIMIT] = Math.max(FIRST_BUCKETS, Math.floor(bytes / 4));
  }

  /** Returns the block, pinned, or 0. */
  pin(
    hash: number,
    fileIdLow: number,
    fileIdHigh: number,
    number: number,
    isReuse: boolean,
    isClock: boolean,
  ): number {
    const { blocks } = this;
    this.lock.acquire();
    const block = this.find(hash, fileIdLow, fileIdHigh, number);
    if (block !== 0) {
      blocks.set(block, Word.pins, blocks.get(block, Word.pins) + 1);
      if (isReuse) {
        blocks.setByte(block, Byte.isReferenced, 1);
        if (isClock)
          blocks.setByte(block, Byte.uses, Math.min(MAX_USES, blocks.getByte(block, Byte.uses) + 1));
        else if (blocks.getByte(block, Byte.queue) !== 1 + this.words[EPOCH]) this.requeue(block, PROTECTED);
      }
    }
    this.lock.release();
    return block;
  }

  foresee(hash: number, prefetcher: Prefetcher): void {
    prefetcher.add(this.region, 4 * this.bucketOf(hash));
  }

  /** The newest block with such a hash, or 0. It is read without the lock, so the block may be gone. */
  guess(hash: number): number {
    return this.words[this.bucketOf(hash)];
  }

  /** Takes in a loose block whose key is set. */
  insert(block: number, isProtected: boolean): void {
    const { blocks, words } = this;
    blocks.setByte(block, Byte.queue, isProtected ? PROTECTED : PROBATION);
    blocks.setByte(block, Byte.uses, 0);
    blocks.setByte(block, Byte.isReferenced, Number(isProtected));
    this.lock.acquire();
    blocks.setKind(block, CACHED);
    this.adopt(block);
    if (++words[EPOCH_INSERTS] > words[COUNT] / 16) {
      words[EPOCH_INSERTS] = 0;
      words[EPOCH] = (words[EPOCH] + 1) % EPOCHS;
    }
    this.lock.release();
  }

  /** Returns the block, now loose, or 0 if it is absent or pinned. */
  remove(hash: number, fileIdLow: number, fileIdHigh: number, number: number): number {
    this.lock.acquire();
    let block = this.find(hash, fileIdLow, fileIdHigh, number);
    if (block !== 0 && this.blocks.get(block, Word.pins) > 0) block = 0;
    if (block !== 0) this.detach(block);
    this.lock.release();
    return block;
  }

  /** Returns the least valuable block, now loose, or 0. With `isStrict`, it is never one that is spared. */
  evict(isSpared: (owner: Owner) => boolean, isStrict: boolean): number {
    const { blocks, words } = this;
    let victim = 0;
    let spared = 0;
    this.lock.acquire();
    for (let step = 0; victim === 0 && step < MAX_STEPS && words[COUNT] > 0; step++) {
      const protectedUnits = words[QUEUE_UNITS + PROTECTED];
      const isOverfull = protectedUnits > PROTECTED_SHARE * (protectedUnits + words[QUEUE_UNITS + PROBATION]);
      // A large stripe may have more to demote than there are steps, and must still give a victim.
      const isLate = step >= MAX_STEPS / 2 && words[QUEUES + PROBATION] !== 0;
      const queue = isOverfull && !isLate ? PROTECTED : PROBATION;
      const block = words[QUEUES + queue];
      const uses = step < MAX_STEPS / 2 ? blocks.getByte(block, Byte.uses) : 0;
      blocks.setByte(block, Byte.uses, Math.max(0, uses - 1));
      if (uses > 0 || (queue === PROBATION && blocks.get(block, Word.pins) > 0))
        this.requeue(block, PROTECTED);
      else if (queue === PROTECTED) this.requeue(block, PROBATION);
      else if (spared < MAX_SPARED && isSpared(blocks.get(block, Word.owner) as Owner)) {
        const givesUp = ++spared === MAX_SPARED && isStrict;
        // Probation may have nothing else to take, unless this pushes another block down into it.
        this.requeue(block, givesUp ? PROTECTED : PROBATION);
        if (givesUp) break;
      } else victim = (spared === MAX_SPARED && this.unsparedProtected(isSpared)) || block;
    }
    if (victim !== 0) this.detach(victim);
    this.lock.release();
    return victim;
  }

  /** For a repair, which holds the lock and then hands back each block with `adopt`. */
  clear(): void {
    this.words.fill(0, COUNT, STRIPE_HEADER_WORDS + this.words[BUCKET_MASK] + 1);
  }

  /** The caller holds the lock. */
  adopt(block: number): void {
    const { words } = this;
    const buckets = words[BUCKET_MASK] + 1;
    const canGrow =
      2 * buckets <= Math.min(words.length - STRIPE_HEADER_WORDS, words[BUCKET_LIMIT] || words.length);
    // Each step along a chain is a cache miss in another block, so chains are kept very short.
    if (4 * words[COUNT] >= buckets && canGrow) this.rehash(Math.max(FIRST_BUCKETS, 2 * buckets));
    words[COUNT]++;
    this.chain(block);
    this.enqueue(block, this.queueOf(block));
  }

  private bucketOf(hash: number): number {
    return STRIPE_HEADER_WORDS + (hash & this.words[BUCKET_MASK]);
  }

  private bucketOfBlock(block: number): number {
    return this.bucketOf(hashOf(this.blocks.get(block, Word.fileIdLow), this.blocks.get(block, Word.number)));
  }

  private find(hash: number, fileIdLow: number, fileIdHigh: number, number: number): number {
    const { blocks } = this;
    let block = this.words[this.bucketOf(hash)];
    for (; block !== 0; block = blocks.get(block, Word.hashNext)) {
      if (blocks.get(block, Word.number) !== number || blocks.get(block, Word.fileIdLow) !== fileIdLow)
        continue;
      if (blocks.get(block, Word.fileIdHigh) === fileIdHigh) break;
    }
    return block;
  }

  private chain(block: number): void {
    const bucket = this.bucketOfBlock(block);
    this.blocks.set(block, Word.hashNext, this.words[bucket]);
    this.words[bucket] = block;
  }

  private rehash(buckets: number): void {
    this.words.fill(0, STRIPE_HEADER_WORDS, STRIPE_HEADER_WORDS + buckets);
    this.words[BUCKET_MASK] = buckets - 1;
    for (const queue of [PROBATION, PROTECTED]) {
      const first = this.words[QUEUES + queue];
      for (let block = first; block !== 0; ) {
        this.chain(block);
        block = this.blocks.get(block, Word.queueLinks);
        if (block === first) break;
      }
    }
  }

  private detach(block: number): void {
    const { blocks, words } = this;
    const bucket = this.bucketOfBlock(block);
    const next = blocks.get(block, Word.hashNext);
    if (words[bucket] === block) words[bucket] = next;
    else {
      let before = words[bucket];
      while (blocks.get(before, Word.hashNext) !== block) before = blocks.get(before, Word.hashNext);
      blocks.set(before, Word.hashNext, next);
    }
    this.dequeue(block);
    words[COUNT]--;
    blocks.setKind(block, LOOSE);
  }

  private queueOf(block: number): number {
    return this.blocks.getByte(block, Byte.queue) === 0 ? PROBATION : PROTECTED;
  }

  /**
   * For when probation seems to hold only spared blocks. Taking one of those would keep its owner below
   * its share for as long as the others go on using their protected blocks. Returns 0 if there is none.
   */
  private unsparedProtected(isSpared: (owner: Owner) => boolean): number {
    const { blocks, words } = this;
    for (let step = 0; step < MAX_SPARED && words[QUEUES + PROTECTED] !== 0; step++) {
      const block = words[QUEUES + PROTECTED];
      if (blocks.get(block, Word.pins) === 0 && !isSpared(blocks.get(block, Word.owner) as Owner))
        return block;
      this.requeue(block, PROTECTED);
    }
    return 0;
  }

  private requeue(block: number, queue: number): void {
    this.dequeue(block);
    this.enqueue(block, queue);
  }

  private enqueue(block: number, queue: number): void {
    const { blocks, words } = this;
    blocks.setByte(block, Byte.queue, queue === PROBATION ? 0 : 1 + words[EPOCH]);
    words[QUEUES + queue] = blocks.addToRing(words[QUEUES + queue], block, Word.queueLinks);
    words[QUEUE_UNITS + queue] += blocks.get(block, Word.size) / HEADER_BYTES;
  }

  private dequeue(block: number): void {
    const { blocks, words } = this;
    const queue = this.queueOf(block);
    words[QUEUES + queue] = blocks.removeFromRing(words[QUEUES + queue], block, Word.queueLinks);
    words[QUEUE_UNITS + queue] -= blocks.get(block, Word.size) / HEADER_BYTES;
  }
}
