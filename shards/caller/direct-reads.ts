import type { Segment } from '../../resource/arena/segments.js';
import type { Owner } from '../../resource/ledger.js';
import { copyBytes, Region, Slice } from '../../src/bytes/region.js';
import { DELETE, PUT } from '../../src/entry.js';
import { findNewest, hashForMemtable, isLossyAt } from '../../src/memtable/key-index.js';
import { pointAtValue, typeOf, wordAt } from '../../src/memtable/node.js';
import { isOpen, MemtableWindows, showsAll } from '../transport/memtable-windows.js';
import type { Decode } from './pending-calls.js';

/** The get must go to the worker. */
export const NOT_HERE: unique symbol = Symbol('not here');

export const MAX_DIRECT_KEY_BYTES = 512;
const MAX_VALUE_BYTES = 32 * 1024;
/** A host that does fewer gets never shares its arena with the caller's thread, whose collector is slow to free it. */
export const GETS_BEFORE_ATTACHING = 1024;
/** Answers that come at once would keep the event loop waiting for ever. After so many, it gets a turn. */
const GETS_PER_TURN = 512;
const CLAIM_BITS = 12;
/** In place of a value's length. */
const MISSING = -1;
const UNKNOWN = -2;
/** V8 starts a full collection once its buffers have grown by half of this. */
const COLLECTION_BYTES = 128 * 1024 * 1024;

/**
 * Answers gets of recently written keys on the caller's thread, straight from a shard's active memtable.
 * That spares the round trip, and spares the worker a turn. It keeps call order because a key with an
 * unanswered write is claimed, and goes to the worker behind that write.
 */
export class DirectReads {
  readonly windows = new MemtableWindows();
  /** The key of the next `get` goes at its start. */
  readonly keyRegion: Region = Region.allocate(MAX_DIRECT_KEY_BYTES);
  private readonly valueRegion = Region.allocate(MAX_VALUE_BYTES);
  private segments: readonly Region[] = [];
  /** By a hash of shard and key, the count of unanswered writes. */
  private readonly claims = new Int32Array(2 ** CLAIM_BITS);
  private readonly key = new Slice();
  private readonly value = new Slice();
  private getsBeforeAttaching = GETS_BEFORE_ATTACHING;
  private getsThisTurn = 0;
  private isClosed = false;

  /** `askForArena` leads to `attach`. */
  constructor(private readonly askForArena: () => void) {}

  get isAttached(): boolean {
    return this.segments.length > 0;
  }

  get isWanted(): boolean {
    return this.getsBeforeAttaching === 0;
  }

  attach(segments: readonly Segment[]): void {
    if (!this.isClosed && segments.length > this.segments.length)
      this.segments = segments.map(({ memory, bytes }) => new Region(memory, 0, bytes));
  }

  /** For a write of one key. The result goes to `release` once that is answered. */
  claim(shard: Owner, region: Region, start: number, length: number): number {
    const claim = claimOf(shard, hashForMemtable(this.key.set(region, start, length)));
    this.key.clear();
    this.claims[claim]++;
    return claim;
  }

  release(claim: number): void {
    this.claims[claim]--;
  }

  /** Whether `get` is worth a try. */
  isReady(): boolean {
    if (this.getsBeforeAttaching > 0 && --this.getsBeforeAttaching === 0) this.askForArena();
    return this.isAttached && this.getsThisTurn < GETS_PER_TURN;
  }

  /** The shard must have no unanswered call that may change it, but for those that have a claim. */
  get<T>(shard: Owner, keyLength: number, decode: Decode<T>): T | undefined | typeof NOT_HERE {
    const { windows } = this;
    const key = this.key.set(this.keyRegion, 0, keyLength);
    const hash = hashForMemtable(key);
    if (this.claims[claimOf(shard, hash)] > 0) return NOT_HERE;
    const state = windows.stateOf(shard);
    if (!isOpen(state)) return NOT_HERE;
    const length = this.copyValue(windows.rootOf(shard), hash, showsAll(state));
    if (length === UNKNOWN || !windows.isStill(shard, state)) return NOT_HERE;
    if (this.getsThisTurn++ === 0) setImmediate(this.endTurn);
    try {
      return length === MISSING ? undefined : decode(this.valueRegion, 0, length);
    } catch {
      // The worker's answer will fail likewise, as a rejection.
      return NOT_HERE;
    }
  }

  /** V8 does not count shared memory, and would keep the arena until something else filled the heap. */
  close(): void {
    this.isClosed = true;
    if (!this.isAttached) return;
    this.segments = [];
    // It is never touched, so it takes no real memory.
    void new ArrayBuffer(COLLECTION_BYTES);
  }

  /**
   * Returns the value's length. The worker may be changing or reusing the memory, so any step may go astray.
   * Nothing may be decoded in place: V8 measures UTF-8 first, and overruns its string if the bytes then change.
   */
  private copyValue(root: number, hash: number, isAll: boolean): number {
    const { segments, value } = this;
    try {
      const node = findNewest(segments, root, hash, this.key);
      if (node === 0) return isAll && !isLossyAt(segments, root, hash) ? MISSING : UNKNOWN;
      const type = typeOf(wordAt(segments, node, 0));
      if (type === DELETE) return MISSING;
      if (type !== PUT || !pointAtValue(segments, node, 0, value) || value.length > MAX_VALUE_BYTES)
        return UNKNOWN;
      copyBytes(value.region, value.start, value.length, this.valueRegion, 0);
      return value.length;
    } catch {
      return UNKNOWN;
    } finally {
      value.clear();
    }
  }

  private readonly endTurn = (): void => {
    this.getsThisTurn = 0;
  };
}

function claimOf(shard: Owner, hash: number): number {
  return (hash + Math.imul(shard, 0x9e3779b1)) >>> (32 - CLAIM_BITS);
}
