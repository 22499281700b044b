export const KEY_BYTES = 16;

/** Sorts after every key. */
const AFTER_ALL_KEYS = '~';

/** A prime, so that stepping by it visits every key once. Times any index, it stays exact in a double. */
const SPREAD = 8_388_593;

/** Shuffles the numbers below `count`, so that neighbours land far apart. */
export function spread(number: number, count: number): number {
  return count % SPREAD === 0 ? number : (number * SPREAD) % count;
}

/**
 * A tenant's keys. A *record* numbers a key by its age, and an *index* says where it lies.
 *
 * With ascending inserts the two are the same, and keys sort by index. Scattered inserts must land between
 * the first keys, so indexes form rows as wide as the first count, and keys sort by column and then by row.
 */
export class KeySpace {
  /** The first keys, and those inserted since. */
  records: number;
  private readonly width: number;
  private readonly isScattered: boolean;
  private readonly columnDigits: number;
  private readonly inverseStep: number;

  constructor(keys: number, isScattered: boolean) {
    this.records = keys;
    this.width = keys;
    this.isScattered = isScattered;
    this.columnDigits = String(keys - 1).length;
    this.inverseStep = inverseOf(spread(1, keys), keys);
  }

  /** Adds a record, and gives its index. */
  insert(): number {
    return this.indexOf(this.records++);
  }

  indexOf(record: number): number {
    if (!this.isScattered) return record;
    const column = record % this.width;
    return record - column + spread(column, this.width);
  }

  keyOf(index: number): string {
    if (!this.isScattered) return String(index).padStart(KEY_BYTES, '0');
    const { width, columnDigits } = this;
    const row = String(Math.floor(index / width)).padStart(KEY_BYTES - columnDigits, '0');
    return String(index % width).padStart(columnDigits, '0') + row;
  }

  /** Up to `length` indexes in key order from `start`, and a key that lies beyond just those. */
  span(start: number, length: number): { readonly indexes: number[]; readonly endKey: string } {
    const indexes: number[] = [];
    let index: number | undefined = start;
    for (; index !== undefined && indexes.length < length; index = this.after(index)) indexes.push(index);
    return { indexes, endKey: index === undefined ? AFTER_ALL_KEYS : this.keyOf(index) };
  }

  private after(index: number): number | undefined {
    const { width, records } = this;
    if (!this.isScattered) return index + 1 < records ? index + 1 : undefined;
    const column = index % width;
    const nextRow = index - column + width;
    if (nextRow < records && nextRow + this.turnOf(column) < records) return index + width;
    return column + 1 < width ? column + 1 : undefined;
  }

  /** How many records of a row come before the one in this column: the inverse of `spread`. */
  private turnOf(column: number): number {
    const { width, inverseStep } = this;
    // In two halves, so that no product passes 2⁵³.
    const high = (((column * (inverseStep >>> 15)) % width) * 2 ** 15) % width;
    return (high + column * (inverseStep & 0x7fff)) % width;
  }
}

/** The number that, times `step`, leaves 1 when divided by `modulus`. The two must share no factor. */
function inverseOf(step: number, modulus: number): number {
  let [remainder, nextRemainder, factor, nextFactor] = [modulus, step, 0, 1];
  while (nextRemainder !== 0) {
    const quotient = Math.floor(remainder / nextRemainder);
    [remainder, nextRemainder] = [nextRemainder, remainder - quotient * nextRemainder];
    [factor, nextFactor] = [nextFactor, factor - quotient * nextFactor];
  }
  return (factor + modulus) % modulus;
}
