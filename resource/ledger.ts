import { ShardhostError } from '../src/errors.js';

/** A row of the ledger: a shard, a group of shards, or the host. */
export type Owner = number & { readonly brand: 'Owner' };

export const HOST = 0 as Owner;
export const MAX_OWNERS = 2 ** 17;

/** Plain fields. Each has one writer at a time, and any thread may read it. */
export const Field = {
  // Set from the configuration. A limit that is not set is `Infinity`.
  /** A shard's group, or else the host. */
  parent: 0,
  /** The shard's weight times its priority's factor. */
  weight: 1,
  cacheLimit: 2,
  /** 1 if memtables count against this row's `cacheLimit`. */
  chargesMemtables: 3,
  writeBufferLimit: 4,
  diskLimit: 5,
  openFilesLimit: 6,
  threadLimit: 7,
  ioRate: 8,
  deletionRate: 9,
  isGroup: 10,

  // Written under the arena's lock. A group's and the host's include their shards'.
  cacheBytes: 11,
  memtableBytes: 12,
  activeBytes: 13,
  /** The ring of the row's cached blocks. */
  blockRing: 14,
  /** All the memtable memory ever taken. The host's serves as a clock that runs on writes. */
  takenBytes: 15,
  peakCacheBytes: 16,
  peakMemtableBytes: 17,

  // Written by the coordinator.
  /** While a shard has less in the cache, eviction passes its blocks over. */
  cacheShare: 18,
  ioBytes: 19,
  deletedBytes: 20,
  /** The shard may write until its `writtenBytes` get here. */
  writeAllowance: 21,

  // Flags that one thread raises and another lowers.
  isFlushRequested: 22,
  isPlanRequested: 23,
  isCoordinatorAwake: 24,
  /** 2 while the shard's writes wait for background work, 1 if they have since the last look. */
  wasHeldBack: 25,

  // Written by the shard's worker.
  cacheHits: 26,
  cacheMisses: 27,
  lastWriteMs: 28,
  /** The host's `takenBytes` when the shard last took memory. */
  lastWriteTaken: 29,
  /** Since when the shard has had memtables on their way to disk without any arriving. */
  flushingSinceMs: 30,
  isNearStall: 31,
  writtenBytes: 32,
  flushes: 33,
  flushedBytes: 34,
  compactions: 35,
  compactedBytes: 36,
  /** Data blocks that its users' reads fetched from table files. */
  blockReads: 41,
  /** Of its tables that are in the remote. It follows the levels. */
  remoteBytes: 62,

  // The compressed tier's, each written as its namesake above is. Only the host's row has the limit.
  compressedLimit: 42,
  compressedBytes: 43,
  compressedRing: 44,
  compressedShare: 45,
  compressedHits: 46,
  compressedMisses: 47,
} as const;
export type Field = (typeof Field)[keyof typeof Field];

/** Counters that several threads change. A group's and the host's include their shards'. */
export const Tally = { liveBytes: 37, trashBytes: 38, reservedDiskBytes: 39, openFiles: 40 } as const;
export type Tally = (typeof Tally)[keyof typeof Tally];

/** A count of files and of bytes for each level of a shard's tree. */
const LEVELS_AT = 48;
const LEVELS = 7;
const ROW_FIELDS = 64;
const LIMITS: readonly Field[] = [
  Field.cacheLimit,
  Field.writeBufferLimit,
  Field.diskLimit,
  Field.openFilesLimit,
  Field.threadLimit,
  Field.ioRate,
  Field.deletionRate,
  Field.writeAllowance,
];

/** Who holds what, and what each may hold, in memory that all threads share. */
export class Ledger {
  private readonly fields: Float64Array;
  private readonly tallies: BigInt64Array;

  /** Rows that were never opened take no real memory. */
  constructor(readonly memory = new SharedArrayBuffer(MAX_OWNERS * ROW_FIELDS * 8)) {
    this.fields = new Float64Array(memory);
    this.tallies = new BigInt64Array(memory);
  }

  /** Starts a row afresh, with no charges and no limits. */
  open(owner: Owner, parent: Owner): void {
    if (owner >= MAX_OWNERS) {
      throw new ShardhostError(
        'TOO_LARGE',
        `a host takes at most ${MAX_OWNERS - 1} shards and groups. Add a host`,
      );
    }
    this.fields.fill(0, owner * ROW_FIELDS, (owner + 1) * ROW_FIELDS);
    for (const limit of LIMITS) this.set(owner, limit, Number.POSITIVE_INFINITY);
    this.set(owner, Field.parent, parent);
    this.set(owner, Field.weight, 1);
  }

  get(owner: Owner, field: Field): number {
    return this.fields[owner * ROW_FIELDS + field];
  }

  set(owner: Owner, field: Field, value: number): void {
    this.fields[owner * ROW_FIELDS + field] = value;
  }

  add(owner: Owner, field: Field, amount: number): void {
    this.fields[owner * ROW_FIELDS + field] += amount;
  }

  parentOf(owner: Owner): Owner {
    return (this.fields[owner * ROW_FIELDS + Field.parent] | 0) as Owner;
  }

  /** The next row that an owner's charges count in, or `undefined` after the host. */
  above(owner: Owner): Owner | undefined {
    return owner === HOST ? undefined : this.parentOf(owner);
  }

  /** Adds to the owner's row and to those above it. */
  charge(owner: Owner, field: Field, amount: number): void {
    for (let row: Owner | undefined = owner; row !== undefined; row = this.above(row))
      this.add(row, field, amount);
  }

  /** The lowest value of a limit, from the owner's row up. */
  tightest(owner: Owner, limit: Field): number {
    let lowest = Number.POSITIVE_INFINITY;
    for (let row: Owner | undefined = owner; row !== undefined; row = this.above(row)) {
      lowest = Math.min(lowest, this.get(row, limit));
    }
    return lowest;
  }

  tally(owner: Owner, tally: Tally): number {
    return Number(Atomics.load(this.tallies, owner * ROW_FIELDS + tally));
  }

  /** Adds a whole number to the owner's row and to those above it. */
  count(owner: Owner, tally: Tally, amount: number): void {
    for (let row: Owner | undefined = owner; row !== undefined; row = this.above(row)) {
      Atomics.add(this.tallies, row * ROW_FIELDS + tally, BigInt(amount));
    }
  }

  /** For a tally of a shard that only the calling thread changes just now. */
  setTally(owner: Owner, tally: Tally, value: number): void {
    const change = value - this.tally(owner, tally);
    if (change !== 0) this.count(owner, tally, change);
  }

  levels(shard: Owner): { files: number; bytes: number }[] {
    return Array.from({ length: LEVELS }, (_, level) => {
      const at = shard * ROW_FIELDS + LEVELS_AT + 2 * level;
      return { files: this.fields[at], bytes: this.fields[at + 1] };
    });
  }

  setLevels(shard: Owner, levels: readonly { readonly files: number; readonly bytes: number }[]): void {
    this.fields.set(
      levels.flatMap(({ files, bytes }) => [files, bytes]),
      shard * ROW_FIELDS + LEVELS_AT,
    );
  }

  /** Moves a shard that holds no memory to another group. */
  reparent(owner: Owner, parent: Owner): void {
    for (const tally of Object.values(Tally)) {
      const amount = this.tally(owner, tally);
      this.count(parent, tally, amount);
      this.count(this.parentOf(owner), tally, -amount);
    }
    this.set(owner, Field.parent, parent);
  }
}
