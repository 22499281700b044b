import { ByteWriter } from '../bytes/byte-writer.js';
import { compareSlices, Slice } from '../bytes/region.js';
import { MERGE, PUT, timeOf } from '../entry.js';
import { unsupported } from '../errors.js';
import { applyOperator } from '../merge/operator.js';
import type { RangeTombstone } from '../range-tombstones.js';
import type { Cursor } from './cursor.js';
import { sees, type View } from './view.js';

interface Operand {
  readonly time: bigint;
  readonly sequence: number;
  readonly value: Buffer;
}

/**
 * Works out a key's value from its versions, where that takes more than the first one found: with
 * merges, range deletions, timestamps or a transaction's writes. They may be offered in any order.
 */
export class KeyResolver {
  private view: View | undefined = undefined;
  private readSequence = 0;
  /** The newest put or delete so far. The sequence is -1 while there is none. */
  private baseTime = 0n;
  private baseSequence = -1;
  private hasBaseValue = false;
  private readonly baseValue = new ByteWriter();
  private operands: Operand[] = [];

  begin(view: View, sequence: number, tombstone: RangeTombstone | undefined): void {
    this.view = view;
    this.readSequence = sequence;
    this.baseTime = tombstone?.time ?? 0n;
    this.baseSequence = tombstone?.sequence ?? -1;
    this.hasBaseValue = false;
    if (this.operands.length > 0) this.operands = [];
  }

  /** Returns true if nothing that sorts after this version can matter. */
  offer(cursor: Cursor): boolean {
    const view = this.view as View;
    const { sequence, type } = cursor;
    const time = view.family.timeBytes === 0 ? 0n : timeOf(cursor.key);
    if (!this.isNewerThanBase(time, sequence)) return true;
    if (!sees(view, this.readSequence, sequence, time)) return false;
    if (type === MERGE) {
      this.operands.push({ time, sequence, value: cursor.value().toBuffer() });
      return false;
    }
    this.baseTime = time;
    this.baseSequence = sequence;
    this.hasBaseValue = type === PUT;
    if (type === PUT) this.baseValue.reset().slice(cursor.value());
    return true;
  }

  /** Offers the versions of `key` from where the cursor stands. Returns as `offer` does. */
  take(cursor: Cursor, key: Slice): boolean {
    for (; cursor.valid && compareSlices(cursor.key, key) === 0; cursor.next())
      if (this.offer(cursor)) return true;
    return false;
  }

  get exists(): boolean {
    return (
      this.hasBaseValue || this.operands.some(({ time, sequence }) => this.isNewerThanBase(time, sequence))
    );
  }

  /** Borrowed until the next `begin` or `end`. It throws if the merge operator does. */
  result(key: Slice): Slice | undefined {
    const base = this.hasBaseValue ? this.baseValue.contents() : undefined;
    if (this.operands.length === 0) return base;
    const operands = this.operands.filter(({ time, sequence }) => this.isNewerThanBase(time, sequence));
    if (operands.length === 0) return base;
    const { operator } = (this.view as View).family;
    if (operator === undefined) throw unsupported('it holds merge operands, and has no mergeOperator');
    operands.sort((a, b) => (a.time === b.time ? a.sequence - b.sequence : a.time < b.time ? -1 : 1));
    const values = operands.map(({ value }) => value);
    return Slice.over(applyOperator(operator, base?.toBuffer(), values, key.toBuffer()));
  }

  /** Lets go of the family and of large values. */
  end(): void {
    if (this.view === undefined) return;
    this.view = undefined;
    this.operands = [];
    this.baseValue.reset();
  }

  private isNewerThanBase(time: bigint, sequence: number): boolean {
    return time === this.baseTime ? sequence > this.baseSequence : time > this.baseTime;
  }
}
