import { scatter } from '../common/random.js';
import { CheckedShard } from './checked-shard.js';
import { allocateKey, indexOfKey, writeKey } from './keys.js';
import type { StoreShard } from './store.js';
import { ALWAYS_NEW_KEYS } from './workload.js';

function wrongRead(index: number, problem: string): Error {
  return new Error(`Wrong read: the key ${writeKey(allocateKey(), index)} ${problem}`);
}

function positionOf(place: number, sortedPlaces: Uint32Array): number {
  let low = 0;
  let high = sortedPlaces.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (sortedPlaces[middle] < place) low = middle + 1;
    else high = middle;
  }
  return low;
}

/**
 * Numbered records that are updated while they are read, with every read checked. An insert writes
 * version 0 of a record, and each update the next. A store may apply overlapping calls in any order, so a
 * read may give any version except one that had surely been replaced when the read began: one whose write
 * had finished before a later, finished update started.
 *
 * As in `CheckedShard`, `key` is scratch space, and a call that finished at once returns no promise.
 */
export class CheckedRecords {
  /** Each of its puts adds a record. */
  readonly inserts: CheckedShard;
  private readonly shard: StoreShard;
  private readonly values: readonly Buffer[];
  // These three hold a version for each record that can be updated.
  private readonly newestStarted: Uint32Array;
  private readonly finishedUpTo: Uint32Array;
  private readonly oldestReadable: Uint32Array;
  private readonly finishedEarly = new Set<number>();
  private sortedPlaces = new Uint32Array(0);

  /** Only the first `updatableCount` records can be updated. */
  constructor(shard: StoreShard, values: readonly Buffer[], updatableCount: number) {
    this.inserts = new CheckedShard(shard, { id: 0, values, keyCount: ALWAYS_NEW_KEYS });
    this.shard = shard;
    this.values = values;
    this.newestStarted = new Uint32Array(updatableCount);
    this.finishedUpTo = new Uint32Array(updatableCount);
    this.oldestReadable = new Uint32Array(updatableCount);
  }

  update(key: Buffer, index: number): Promise<void> | void {
    const version = ++this.newestStarted[index];
    const replaced = this.finishedUpTo[index];
    const pending = this.shard.put(writeKey(key, index), this.valueOf(index, version));
    return pending === undefined
      ? this.finishUpdate(index, version, replaced)
      : pending.then(() => this.finishUpdate(index, version, replaced));
  }

  get(key: Buffer, index: number): Promise<void> | void {
    const oldest = this.versionIn(this.oldestReadable, index);
    const likeliest = this.versionIn(this.newestStarted, index);
    const found = this.shard.get(writeKey(key, index));
    return found instanceof Promise
      ? found.then((value) => this.check(index, oldest, likeliest, value))
      : this.check(index, oldest, likeliest, found);
  }

  readModifyWrite(key: Buffer, index: number): Promise<void> | void {
    const pending = this.get(key, index);
    return pending === undefined ? this.update(key, index) : pending.then(() => this.update(key, index));
  }

  /** Notes the order of the records so far. From now on a scan must leave none of them out. */
  prepareScans(): void {
    this.sortedPlaces = new Uint32Array(this.inserts.finishedPuts).map((_, index) => scatter(index)).sort();
  }

  /** Reads `limit` records, from record `first` on in key order. Inserts may be in flight, but no update. */
  scan(key: Buffer, first: number, limit: number): Promise<void> | void {
    const { sortedPlaces } = this;
    let lastPlace = scatter(first) - 1;
    let due = positionOf(lastPlace + 1, sortedPlaces);
    let count = 0;
    const pending = this.shard.scanFrom(writeKey(key, first), limit, (foundKey, value) => {
      const index = indexOfKey(foundKey);
      const place = scatter(index);
      const duePlace = due < sortedPlaces.length ? sortedPlaces[due] : Infinity;
      if (index < 0 || index >= this.inserts.startedPuts || place <= lastPlace || place > duePlace) {
        throw new Error(`Wrong read: a scan gave the key ${foundKey} out of place`);
      }
      const newest = this.versionIn(this.newestStarted, index);
      if (!this.valueOf(index, newest).equals(value)) {
        this.check(index, this.versionIn(this.oldestReadable, index), newest, value);
      }
      if (place === duePlace) due++;
      lastPlace = place;
      count++;
    });
    const checkCount = (): void => {
      if (count === limit || (count < limit && due === sortedPlaces.length)) return;
      throw new Error(`Wrong read: a scan gave ${count} of ${limit} entries`);
    };
    return pending === undefined ? checkCount() : pending.then(checkCount);
  }

  private versionIn(versions: Uint32Array, index: number): number {
    return index < versions.length ? versions[index] : 0;
  }

  private valueOf(index: number, version: number): Buffer {
    return this.values[(index + version) % this.values.length];
  }

  private updateId(index: number, version: number): number {
    return version * this.newestStarted.length + index;
  }

  /** Every version up to `replaced` had been written when this update started. */
  private finishUpdate(index: number, version: number, replaced: number): void {
    const { finishedUpTo, finishedEarly, oldestReadable } = this;
    oldestReadable[index] = Math.max(oldestReadable[index], replaced + 1);
    if (version !== finishedUpTo[index] + 1) {
      finishedEarly.add(this.updateId(index, version));
      return;
    }
    do finishedUpTo[index]++;
    while (finishedEarly.size > 0 && finishedEarly.delete(this.updateId(index, finishedUpTo[index] + 1)));
  }

  private check(index: number, oldest: number, likeliest: number, value: Buffer | undefined): void {
    if (value === undefined) throw wrongRead(index, 'is missing');
    if (this.valueOf(index, likeliest).equals(value)) return;
    const newest = this.versionIn(this.newestStarted, index);
    for (let version = oldest; version <= newest; version++) {
      // The first byte rules out most versions, at a fraction of the cost of `equals`.
      const candidate = this.valueOf(index, version);
      if (candidate[0] === value[0] && candidate.equals(value)) return;
    }
    throw wrongRead(index, 'has the wrong value');
  }
}
