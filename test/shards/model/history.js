// What a family should hold: every write that it ever took, with nothing folded or dropped.
// Keys and values are hex, which sorts as the bytes do.
import digest from './digest-operator.js';

export const bytes = (text) => (text === undefined ? undefined : Buffer.from(text, 'hex'));
export const hex = (found) => (Array.isArray(found) ? found.map(hex) : found?.toString('hex'));

const counterOf = (value) => (value?.length === 16 ? bytes(value).readBigUInt64LE() : 0n);

const OPERATORS = {
  uint64add(existing, operand) {
    const sum = Buffer.alloc(8);
    sum.writeBigUInt64LE(BigInt.asUintN(64, counterOf(existing) + counterOf(operand)));
    return hex(sum);
  },
  stringappend: (existing, operand) => (existing === undefined ? operand : `${existing}2c${operand}`),
  max: (existing, operand) => (existing === undefined || operand > existing ? operand : existing),
  module: (existing, operand, key) => hex(digest(bytes(existing), bytes(operand), bytes(key))),
};

/** A write is `{ type, key, value?, end?, time? }`, and only a `deleteRange` has an `end`. */
export const touches = ({ key, end }, candidate) =>
  end === undefined ? key === candidate : key <= candidate && candidate < end;

export function isInRange(candidate, { gt, gte, lt, lte, prefix = '' }) {
  const isAbove = gte === undefined ? gt === undefined || candidate > gt : candidate >= gte;
  const isBelow = lte === undefined ? lt === undefined || candidate < lt : candidate <= lte;
  return isAbove && isBelow && candidate.startsWith(prefix);
}

/** A view is `{ arrivals?, time?, own? }`: how many writes had arrived, a time, and a transaction's writes. */
export class History {
  /** Reads and writes at an earlier time are refused. */
  floor = 0n;
  /** Each with its `arrival`. */
  #byKey = new Map();
  #ranges = [];
  arrivals = 0;

  constructor(name, { timestamps = false, mergeOperator = null }) {
    this.name = name;
    this.hasTimes = timestamps;
    this.operator = mergeOperator?.module ? 'module' : mergeOperator;
  }

  add(write) {
    const arrived = { ...write, arrival: this.arrivals++ };
    if (write.end !== undefined) this.#ranges.push(arrived);
    else this.#byKey.set(write.key, [...(this.#byKey.get(write.key) ?? []), arrived]);
  }

  get(key, { arrivals = Infinity, time, own = [] } = {}) {
    const committed = [
      ...(this.#byKey.get(key) ?? []),
      ...this.#ranges.filter((range) => touches(range, key)),
    ]
      .filter(({ arrival }) => arrival < arrivals)
      .sort((a, b) => a.arrival - b.arrival);
    let versions = [...committed, ...own.filter((write) => touches(write, key))];
    if (this.hasTimes) {
      // The sort is stable, so arrival orders the versions of one time.
      versions = versions
        .filter((version) => time === undefined || version.time <= time)
        .sort((a, b) => Number(a.time - b.time));
    }
    return versions.reduce(
      (existing, { type, value }) =>
        type === 'merge' ? OPERATORS[this.operator](existing, value, key) : value,
      undefined,
    );
  }

  /** In the order of the scan, and without regard to its `limit`. */
  rows(range, view = {}) {
    const keys = new Set([...this.#byKey.keys(), ...(view.own ?? []).map(({ key }) => key)]);
    const rows = [...keys]
      .filter((key) => isInRange(key, range))
      .sort()
      .map((key) => [key, this.get(key, view)])
      .filter(([, value]) => value !== undefined);
    return range.reverse ? rows.reverse() : rows;
  }
}
