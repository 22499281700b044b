import { copyBytes, Slice } from '../../src/bytes/region.js';
import { fitSegments, type Segment } from '../arena/segments.js';
import { Field, HOST, type Ledger, type Owner } from '../ledger.js';
import type { CacheMemory } from './cache-memory.js';
import { COMPRESSED_TIER } from './cache-tier.js';
import { type CachePolicy, SharedCache } from './shared-cache.js';

/** The part of the capacity that is set aside for the hash tables. */
const TABLE_SHARE = 1 / 64;

/** The tier's memory, as it travels to a thread. */
export interface CompressedParts {
  readonly memory: CacheMemory;
  readonly segments: readonly Segment[];
}

/** Adds to the segments that `parts` has, as far as `capacity` allows. */
export function growCompressed({ memory, segments }: CompressedParts, capacity: number): CompressedParts {
  return { memory, segments: fitSegments(segments, capacity * (1 - TABLE_SHARE)) };
}

/**
 * One thread's handle on the second tier of the block cache, which holds data blocks as their files
 * do. Blocks are copied in and out, so none stays pinned. It has no memory until it is first attached.
 */
export class CompressedCache {
  private cache: SharedCache | undefined = undefined;
  private readonly held = new Slice();

  constructor(
    private readonly ledger: Ledger,
    private readonly thread: number,
  ) {}

  attach({ memory, segments }: CompressedParts): void {
    this.cache ??= new SharedCache(memory, this.ledger, this.thread, COMPRESSED_TIER);
    this.cache.blocks.attach(segments);
  }

  /** Puts the segments to use, once every thread has attached them. */
  configure(capacity: number, policy: CachePolicy): void {
    const { cache } = this;
    cache?.setPolicy(policy);
    cache?.limitTables(capacity * TABLE_SHARE);
    cache?.arena.whileLocked(() => cache.arena.useAllSegments());
  }

  /** Copies the block to `into`, which has its size. */
  find(owner: Owner, fileId: number, number: number, into: Slice): boolean {
    const { cache, held } = this;
    if (cache === undefined || this.isOff) return false;
    const block = cache.pin(owner, fileId, number, held, true);
    if (block === 0) return false;
    // A damaged index may give a block another size than it had. The file then has the last word.
    const fits = held.length === into.length;
    if (fits) copyBytes(held.region, held.start, held.length, into.region, into.start);
    cache.unpin(block);
    if (!fits) cache.erase(fileId, number);
    return fits;
  }

  /** For a block that `find` has just missed. Returns whether there was room. */
  keep(owner: Owner, fileId: number, number: number, stored: Slice): boolean {
    const { cache } = this;
    if (cache === undefined || this.isOff) return false;
    const block = cache.insert(owner, fileId, number, stored, this.held, false);
    if (block !== 0) cache.unpin(block);
    return block !== 0;
  }

  erase(fileId: number, number: number): void {
    this.cache?.erase(fileId, number);
  }

  trim(row: Owner): void {
    this.cache?.trim(row);
  }

  repair(deadThread: number, rows: readonly Owner[]): void {
    this.cache?.repair(deadThread, rows);
  }

  private get isOff(): boolean {
    return this.ledger.get(HOST, Field.compressedLimit) === 0;
  }
}
