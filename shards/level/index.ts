import { type AbstractDatabaseOptions, AbstractLevel } from 'abstract-level';
import type { Encoded } from '../api/encodings.js';
import type { Host } from '../api/host.js';
import type { ReadOptions } from '../api/types.js';
import { clear } from './clear.js';
import { Connection } from './connection.js';
import { Cursor } from './cursor.js';
import { toLevelError } from './errors.js';
import { EntryIterator, KeyIterator, ValueIterator } from './iterators.js';
import { type CallOptions, copyOf, type RangeOptions } from './options.js';
import { LevelSnapshot } from './snapshot.js';

export interface ShardLevelOptions<Key, Value>
  extends Omit<AbstractDatabaseOptions<Key, Value>, 'createIfMissing' | 'errorIfExists'> {
  /** An existing column family of the shard. By default, `default`. */
  family?: string | undefined;
}

type Operation = { type: 'put'; key: Encoded; value: Encoded } | { type: 'del'; key: Encoded };

const FEATURES = {
  encodings: { utf8: true, buffer: true, view: true },
  permanence: true,
  seek: true,
  has: true,
  implicitSnapshots: true,
  explicitSnapshots: true,
  signals: { iterators: true },
};

/** An abstract-level database over an existing shard. Closing it leaves the host open. */
export class ShardLevel<Key = string, Value = string> extends AbstractLevel<
  string | Buffer | Uint8Array,
  Key,
  Value
> {
  readonly #connect: () => Connection;
  /** abstract-level makes no call before `_open` has set it. */
  #connection!: Connection;

  constructor(host: Host, name: string, options?: ShardLevelOptions<Key, Value>) {
    if (typeof host?.shard !== 'function')
      throw new TypeError("The first argument 'host' must be what openHost() resolves to");
    if (typeof name !== 'string') throw new TypeError("The second argument 'name' must be a shard's name");
    super(FEATURES, options);
    const family = options?.family ?? 'default';
    this.#connect = () => new Connection(host, name, family);
  }

  protected async _open(): Promise<void> {
    try {
      this.#connection = this.#connect();
      // A shard opens on first use. A locked or damaged one, or a missing family, should fail here.
      await this._has('', {});
    } catch (error) {
      throw toLevelError(error);
    }
  }

  protected _close(): Promise<void> {
    return this.#connection.line.idle();
  }

  protected _get(key: Encoded, options: CallOptions): Promise<Encoded | undefined> {
    const kept = this.#kept(key, options);
    return this.#read(options, (read) => this.#connection.keyspace(options).get(kept, read));
  }

  protected _getMany(keys: Encoded[], options: CallOptions): Promise<(Encoded | undefined)[]> {
    const kept = keys.map((key) => this.#kept(key, options));
    return this.#read(options, (read) => this.#connection.keyspace(options).getMany(kept, read));
  }

  protected _has(key: Encoded, options: CallOptions): Promise<boolean> {
    const kept = this.#kept(key, options);
    return this.#read(options, (read) => this.#connection.keyspace().has(kept, read));
  }

  /** Through `getMany`, which reads any number of keys at one state. */
  protected async _hasMany(keys: Encoded[], options: CallOptions): Promise<boolean[]> {
    const values = await this._getMany(keys, { ...options, valueEncoding: 'buffer' });
    return values.map((value) => value !== undefined);
  }

  protected _put(key: Encoded, value: Encoded, options: CallOptions): Promise<void> {
    const keptKey = this.#kept(key);
    const keptValue = this.#kept(value);
    return this.#connection.line.run(() => this.#connection.keyspace().put(keptKey, keptValue, options));
  }

  protected _del(key: Encoded, options: CallOptions): Promise<void> {
    const kept = this.#kept(key);
    return this.#connection.line.run(() => this.#connection.keyspace().del(kept, options));
  }

  protected _batch(operations: Operation[], options: CallOptions): Promise<void> {
    const kept = operations.map(
      (operation): Operation =>
        operation.type === 'put'
          ? { type: 'put', key: this.#kept(operation.key), value: this.#kept(operation.value) }
          : { type: 'del', key: this.#kept(operation.key) },
    );
    return this.#connection.line.run(() => this.#connection.keyspace().batch(kept, options));
  }

  protected _clear(options: RangeOptions): Promise<void> {
    return clear(this.#connection, options);
  }

  protected _iterator(options: RangeOptions): object {
    const keyspace = this.#connection.keyspace(options);
    const cursor = new Cursor(this.#connection.line, options, (scan) => keyspace.iterator(scan));
    return new EntryIterator(this, options, cursor);
  }

  protected _keys(options: RangeOptions): object {
    const keyspace = this.#connection.keyspace(options);
    const cursor = new Cursor(this.#connection.line, options, (scan) => keyspace.keys(scan));
    return new KeyIterator(this, options, cursor);
  }

  protected _values(options: RangeOptions): object {
    const keyspace = this.#connection.keyspace(options);
    const cursor = new Cursor(this.#connection.line, options, (scan) => keyspace.values(scan));
    return new ValueIterator(this, options, cursor);
  }

  protected _snapshot(options: object): object {
    return new LevelSnapshot(this.#connection, options);
  }

  /** `data`, or a copy if its call will have to wait. */
  #kept(data: Encoded, options?: CallOptions): Encoded {
    return this.#connection.line.isClear && !options?.snapshot ? data : copyOf(data);
  }

  #read<Result>(options: CallOptions, call: (read: ReadOptions) => Promise<Result>): Promise<Result> {
    const { line } = this.#connection;
    const read = { fillCache: options.fillCache, timestamp: options.timestamp };
    if (!options.snapshot) return line.run(() => call(read));
    // What a snapshot holds does not depend on the order of calls.
    return line.track(
      LevelSnapshot.use(options.snapshot, (snapshot) => line.step(() => call({ ...read, snapshot }))),
    );
  }
}
