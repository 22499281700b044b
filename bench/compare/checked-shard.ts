import { type Random, scatter } from '../common/random.js';
import { POOL_SLOTS, ValuePool } from '../common/value-pool.js';
import { allocateKey, indexOfKey, writeKey } from './keys.js';
import type { StoreShard } from './store.js';

export function cutValues(valueBytes: number): readonly Buffer[] {
  const pool = new ValuePool(valueBytes);
  return Array.from({ length: POOL_SLOTS }, (_, id) => pool.cut(id, valueBytes));
}

export interface ShardData {
  /** Sets this shard's values apart from those of the others. */
  readonly id: number;
  readonly values: readonly Buffer[];
  /** After this many puts they start again at the first key, with new values. */
  readonly keyCount: number;
}

/**
 * Writes numbered entries to a shard and checks every read. Put number n goes to key n mod `keyCount`,
 * with a value that follows from n, so a few counters say what the shard must hold.
 *
 * A `key` argument is scratch space, borrowed until the call has finished. As in `StoreShard`, a call
 * that finished at once returns no promise.
 */
export class CheckedShard {
  private readonly shard: StoreShard;
  private readonly data: ShardData;
  private started = 0;
  /** Every put below this number has finished. The peers may finish them out of order. */
  private finished = 0;
  private readonly finishedEarly = new Set<number>();

  constructor(shard: StoreShard, data: ShardData) {
    this.shard = shard;
    this.data = data;
  }

  get startedPuts(): number {
    return this.started;
  }

  /** Counts up to the first put that is still in flight. */
  get finishedPuts(): number {
    return this.finished;
  }

  put(key: Buffer): Promise<void> | void {
    const put = this.started++;
    const pending = this.shard.put(this.keyOf(put, key), this.valueOf(put));
    return pending === undefined ? this.finish(put) : pending.then(() => this.finish(put));
  }

  /** Writes an entry for each of `keys`. */
  async batch(keys: readonly Buffer[]): Promise<void> {
    const first = this.started;
    this.started += keys.length;
    await this.shard.batch(
      keys.map((key, at) => ({ key: this.keyOf(first + at, key), value: this.valueOf(first + at) })),
    );
    for (let at = 0; at < keys.length; at++) this.finish(first + at);
  }

  /** Reads what put number `put` wrote. */
  get(key: Buffer, put: number): Promise<void> | void {
    const found = this.shard.get(this.keyOf(put, key));
    return found instanceof Promise ? found.then((value) => this.check(put, value)) : this.check(put, found);
  }

  /** Reads any key that has been written and has no put in flight. */
  getAny(key: Buffer, random: Random): Promise<void> | void {
    const oldest = Math.max(0, this.started - this.data.keyCount);
    return this.get(key, oldest + random.below(this.finished - oldest));
  }

  /** Reads every entry and gives their number. No key may have been written twice. */
  async scan(): Promise<number> {
    let count = 0;
    let lastPlace = -1;
    await this.shard.scan((key, value) => {
      const index = indexOfKey(key);
      const place = scatter(index);
      if (index < 0 || index >= this.finished || place <= lastPlace) {
        throw new Error(`Wrong read: a scan gave the key ${key} out of place`);
      }
      this.check(index, value);
      lastPlace = place;
      count++;
    });
    if (count !== this.finished)
      throw new Error(`Wrong read: a scan gave ${count} of ${this.finished} entries`);
    return count;
  }

  private keyOf(put: number, key: Buffer): Buffer {
    return writeKey(key, put % this.data.keyCount);
  }

  private valueOf(put: number): Buffer {
    const { id, values } = this.data;
    return values[(id + put) % values.length];
  }

  private finish(put: number): void {
    if (put !== this.finished) {
      this.finishedEarly.add(put);
      return;
    }
    this.finished++;
    while (this.finishedEarly.size > 0 && this.finishedEarly.delete(this.finished)) this.finished++;
  }

  private check(put: number, value: Buffer | undefined): void {
    if (value !== undefined && this.valueOf(put).equals(value)) return;
    const found = value === undefined ? 'is missing' : 'has the wrong value';
    throw new Error(`Wrong read: the key ${this.keyOf(put, allocateKey())} ${found}`);
  }
}
