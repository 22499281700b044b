import { addressOf, advance, offsetOf, segmentOf } from '../../src/bytes/address.js';
import { Region } from '../../src/bytes/region.js';
import type { Segment } from './segments.js';

// A segment is a gapless run of blocks, each a 64-byte header and a payload. A block is known by the
// address of its payload. Sizes include the header and are multiples of 64.
//
// The chain of sizes is valid after every single store, so a repair can walk it whatever state a
// dying thread left. Everything else can be rebuilt from that walk.

export const HEADER_BYTES = 64;

/** The words of a header, counted back from the payload. */
export const Word = {
  size: -16,
  /** 0 for the first block of a segment. */
  previousSize: -15,
  /** The kind, and above it the id of the thread that answers for the block. */
  state: -14,
  owner: -13,
  hashNext: -12,
  /** With the word after it, the links of a free list or of a cache queue. */
  queueLinks: -11,
  pins: -9,
  fileIdLow: -8,
  fileIdHigh: -7,
  number: -6,
  /** With the word after each, the links among an owner's blocks and among its group's. */
  ownerLinks: -4,
  groupLinks: -2,
} as const;

/** Single bytes, so that holders of different locks can each write their own. */
export const Byte = { queue: -20, uses: -19, padding: -18, isReferenced: -17 } as const;

export const FREE = 0;
export const MEMTABLE = 1;
/** For the cache, but in no stripe: on its way in or out. */
export const LOOSE = 2;
export const CACHED = 3;
const KIND_BITS = 2;

/** One thread's views of the segments. */
export class Blocks {
  readonly segments: Region[] = [];
  private readonly words: Int32Array[] = [];

  constructor(private readonly thread: number) {}

  /** Takes the whole list, of which it may know the start. */
  attach(segments: readonly Segment[]): void {
    for (const { memory, bytes } of segments.slice(this.segments.length)) {
      this.segments.push(new Region(memory, 0, bytes));
      this.words.push(new Int32Array(memory));
    }
  }

  get(block: number, word: number): number {
    return this.words[segmentOf(block)][(offsetOf(block) >> 2) + word];
  }

  set(block: number, word: number, value: number): void {
    this.words[segmentOf(block)][(offsetOf(block) >> 2) + word] = value;
  }

  getByte(block: number, byte: number): number {
    return this.segments[segmentOf(block)].view.getUint8(offsetOf(block) + byte);
  }

  setByte(block: number, byte: number, value: number): void {
    this.segments[segmentOf(block)].view.setUint8(offsetOf(block) + byte, value);
  }

  /** Whether a word that was read without a lock can be followed. It need not lead to a block. */
  isInside(address: number): boolean {
    const offset = offsetOf(address);
    const segment = segmentOf(address);
    return segment < this.segments.length && offset >= HEADER_BYTES && offset < this.segments[segment].length;
  }

  /** Needs no lock: only one thread pins a block, and it does that under the stripe's. */
  unpin(block: number): void {
    Atomics.sub(this.words[segmentOf(block)], (offsetOf(block) >> 2) + Word.pins, 1);
  }

  kindOf(block: number): number {
    return this.get(block, Word.state) & ((1 << KIND_BITS) - 1);
  }

  threadOf(block: number): number {
    return this.get(block, Word.state) >>> KIND_BITS;
  }

  /** The calling thread answers for the block from now on. */
  setKind(block: number, kind: number): void {
    this.set(block, Word.state, kind | (this.thread << KIND_BITS));
  }

  /** Without a spare header at the end, a last block with no payload would have the next segment's address. */
  usableBytes(segment: number): number {
    return this.segments[segment].length - HEADER_BYTES;
  }

  firstOf(segment: number): number {
    return addressOf(segment, HEADER_BYTES);
  }

  /** The neighbours in memory, or 0. */
  after(block: number): number {
    const size = this.get(block, Word.size);
    return offsetOf(block) + size > this.usableBytes(segmentOf(block)) ? 0 : advance(block, size);
  }

  before(block: number): number {
    const size = this.get(block, Word.previousSize);
    return size === 0 ? 0 : advance(block, -size);
  }

  // Rings are circular lists through a pair of link words, known by their oldest block, or 0.

  /** Adds a block as the newest, and returns the ring. */
  addToRing(ring: number, block: number, links: number): number {
    const oldest = ring === 0 ? block : ring;
    const newest = ring === 0 ? block : this.get(ring, links + 1);
    this.set(block, links, oldest);
    this.set(block, links + 1, newest);
    this.set(newest, links, block);
    this.set(oldest, links + 1, block);
    return oldest;
  }

  removeFromRing(ring: number, block: number, links: number): number {
    const next = this.get(block, links);
    if (next === block) return 0;
    const previous = this.get(block, links + 1);
    this.set(previous, links, next);
    this.set(next, links + 1, previous);
    return ring === block ? next : ring;
  }
}
