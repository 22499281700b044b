import { History, touches } from './history.js';

/** A claim is `{ family, key, end? }`, so a write is also the claim on what it touches. */
export function overlap(a, b) {
  if (a.family !== b.family) return false;
  if (a.end === undefined) return touches(b, a.key);
  return b.end === undefined ? touches(a, b.key) : a.key < b.end && b.key < a.end;
}

/** A shard's families and open transactions. Each write names its `family`, which is a `History`. */
export class ShardModel {
  handle;
  wal;
  transactions = [];

  constructor(name, options) {
    this.name = name;
    this.options = options;
    this.families = [];
    for (const [family, own] of Object.entries({ default: {}, ...options.families }))
      this.addFamily(family, own);
  }

  addFamily(name, options) {
    this.families.push(new History(name, { ...this.options, ...options }));
  }

  /** The handle on a family, within a transaction if one is given. */
  keyspaceOf(family, transaction = undefined) {
    const { handle } = transaction ?? this;
    return family.name === 'default' ? handle : handle.family(family.name);
  }

  isLocked(claim, asker = undefined) {
    return this.transactions.some(
      (other) => other !== asker && other.locks.some((lock) => overlap(lock, claim)),
    );
  }

  apply(writes) {
    for (const write of writes) write.family.add(write);
    for (const watch of this.transactions.flatMap(({ watches }) => watches))
      watch.isStale ||= writes.some((write) => overlap(write, watch));
  }

  end(transaction) {
    this.transactions = this.transactions.filter((other) => other !== transaction);
  }
}
