import { ByteWriter } from '../bytes/byte-writer.js';
import { compareSlices, Slice } from '../bytes/region.js';
import { DELETE, type EntryType, MERGE, PUT, TIME_BYTES, timeOf } from '../entry.js';
import { applyOperator, type MergeOperator } from '../merge/operator.js';
import type { Cursor } from '../read/cursor.js';
import type { MergeJob } from './job.js';
import type { JobTombstones } from './job-tombstones.js';
import type { Retention } from './retention.js';
import type { TableOutput } from './table-output.js';

/** A longer chain of operands is folded in parts, or left as it is. */
const MAX_CHAIN_BYTES = 16 * 1024 * 1024;
const VERSION_OVERHEAD_BYTES = 16;
const OPERAND_HEAP_BYTES = 200;
const NO_VALUE = new Slice();

interface Operand {
  readonly time: bigint;
  readonly sequence: number;
  readonly value: Buffer;
}

/**
 * Passes on the versions of a key that some read can still see, and folds merge operands where no
 * read can tell. It is for keys with merges, range deletions or timestamps.
 */
export class VersionSieve {
  private key = NO_VALUE;
  private readonly timedKey = new ByteWriter();
  private readonly outputKey = new Slice();
  /** Reads from this time and this sequence on stop at a version already seen. */
  private hiddenFromTime = -1n;
  private hiddenFromReader = Number.POSITIVE_INFINITY;
  private isHiding = false;
  /** Neighbouring operands with the same readers, newest first. */
  private chain: Operand[] = [];
  private chainBytes = 0;

  constructor(
    private readonly job: MergeJob,
    private readonly retention: Retention,
    private readonly tombstones: JobTombstones,
    private readonly operator: MergeOperator | undefined,
    private readonly output: TableOutput,
  ) {}

  /** Takes the versions of `key` from where `input` stands. Returns about how many bytes that read. */
  sift(input: Cursor, key: Slice): number {
    const covering = this.tombstones.isEmpty ? [] : this.tombstones.covering(key);
    let next = 0;
    let bytes = 0;
    this.key = key;
    this.hiddenFromTime = -1n;
    do {
      const { sequence, type } = input;
      const time = this.job.format.timestamps ? timeOf(input.key) : 0n;
      for (; next < covering.length; next++) {
        const tombstone = covering[next];
        if (tombstone.time === time ? tombstone.sequence <= sequence : tombstone.time < time) break;
        this.take(tombstone.time, tombstone.sequence, DELETE, undefined);
      }
      const value = input.value();
      bytes += key.length + value.length + VERSION_OVERHEAD_BYTES;
      this.take(time, sequence, type, value);
      input.next();
    } while (input.valid && compareSlices(input.key, key) === 0);
    for (const { time, sequence } of this.chain.length > 0 ? covering.slice(next) : [])
      this.take(time, sequence, DELETE, undefined);
    const isAll = this.chain.length > 0 && this.job.isBottom && this.retention.isSettled(this.chain[0].time);
    if (!(isAll && this.foldOnto(undefined))) this.endChain();
    return bytes;
  }

  /** A range deletion comes as a delete with no `value`, and is not written here. */
  private take(time: bigint, sequence: number, type: EntryType, value: Slice | undefined): void {
    const { retention } = this;
    const reader = retention.firstReaderOf(sequence);
    if (retention.firstTimeOf(time) !== this.hiddenFromTime) {
      this.hiddenFromTime = retention.firstTimeOf(time);
      this.isHiding = false;
    }
    if (this.isHiding && reader >= this.hiddenFromReader) return;
    if (!this.continuesChain(reader)) this.endChain();
    if (type === MERGE) {
      this.chain.push({ time, sequence, value: (value as Slice).toBuffer() });
      this.chainBytes += (value as Slice).length + OPERAND_HEAP_BYTES;
      return;
    }
    this.isHiding = true;
    this.hiddenFromReader = reader;
    if (this.chain.length > 0 && this.foldOnto(type === PUT ? value : undefined)) return;
    this.endChain();
    if (value !== undefined) this.emitBase(time, sequence, type, value);
  }

  private continuesChain(reader: number): boolean {
    const { retention, chain } = this;
    if (chain.length === 0) return true;
    return (
      this.chainBytes < MAX_CHAIN_BYTES &&
      retention.isSettled(chain[0].time) &&
      retention.firstReaderOf(chain[0].sequence) === reader
    );
  }

  /** Writes the chain and its base as one put. Returns false if it cannot. */
  private foldOnto(base: Slice | undefined): boolean {
    const folded = this.fold(base);
    if (folded === undefined) return false;
    this.emitBase(this.chain[0].time, this.chain[0].sequence, PUT, folded);
    this.chain = [];
    this.chainBytes = 0;
    return true;
  }

  /** Writes the chain as operands. */
  private endChain(): void {
    const { chain } = this;
    if (chain.length === 0) return;
    const folded = chain.length > 1 && this.operator?.isAssociative ? this.fold(undefined) : undefined;
    if (folded !== undefined) this.emit(chain[0].time, chain[0].sequence, MERGE, folded);
    else for (const { time, sequence, value } of chain) this.emit(time, sequence, MERGE, Slice.over(value));
    this.chain = [];
    this.chainBytes = 0;
  }

  private fold(base: Slice | undefined): Slice | undefined {
    if (this.operator === undefined) return undefined;
    try {
      const operands = this.chain.map(({ value }) => value).reverse();
      return Slice.over(applyOperator(this.operator, base?.toBuffer(), operands, this.key.toBuffer()));
    } catch {
      // The operands stay, and a read of this key reports the failure. The job must not fail for it.
      return undefined;
    }
  }

  private emitBase(time: bigint, sequence: number, type: EntryType, value: Slice): void {
    const isOldest = this.retention.isOldest(sequence, time);
    if (isOldest && type === DELETE) return;
    this.emit(time, isOldest && !this.job.format.timestamps ? 0 : sequence, type, value);
  }

  private emit(time: bigint, sequence: number, type: EntryType, value: Slice): void {
    if (!this.job.format.timestamps) this.output.add(this.key, sequence, type, value);
    else {
      const { region, length } = this.timedKey.reset().slice(this.key).bigUint64(time);
      this.output.add(this.outputKey.set(region, 0, length - TIME_BYTES), sequence, type, value);
    }
  }
}
