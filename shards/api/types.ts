import type { FamilyOptionsInput } from '../../config/shard-schema.js';
import type { Encoding } from './encodings.js';

export interface Encodings {
  /** By default `utf8`. */
  readonly keyEncoding?: Encoding;
  readonly valueEncoding?: Encoding;
}

/** The state of a shard, or of several, at one moment. Close it, or compactions must keep old versions for it. */
export interface Snapshot extends AsyncDisposable {
  close(): Promise<void>;
}

export interface ReadOptions {
  readonly snapshot?: Snapshot;
  /** With the option `timestamps`, read as of this time. By default, as of the latest. */
  readonly timestamp?: bigint;
  /** Whether the data blocks that are read go into the cache. By default they do. */
  readonly fillCache?: boolean;
}

export interface WriteOptions {
  /** Resolve only once the write would survive a power cut, whatever the shard's `wal` mode. */
  readonly sync?: boolean;
  /** From 0 to 2⁶⁴ − 1. With the option `timestamps`, every write needs one. */
  readonly timestamp?: bigint;
}

export interface IteratorOptions<Key> extends ReadOptions {
  /** `gte` wins over `gt`, and `lte` over `lt`. */
  readonly gt?: Key;
  readonly gte?: Key;
  readonly lt?: Key;
  readonly lte?: Key;
  /** Only keys whose encoded bytes start with those of this one. */
  readonly prefix?: Key;
  readonly reverse?: boolean;
  /** `Infinity` or -1 for none. */
  readonly limit?: number;
}

type Operation<Key, Value> =
  | { readonly type: 'put' | 'merge'; readonly key: Key; readonly value: Value }
  | { readonly type: 'del'; readonly key: Key };

/** Any handle, whatever its key and value types. */
type Handle = Pick<Family<never, never>, 'name' | 'trimHistory'>;

/** A `family` is a name, with the batch's encodings, or a handle, with its own. */
export type BatchOperation<Key, Value> =
  | (Operation<Key, Value> & { readonly family?: string })
  | (Operation<unknown, unknown> & { readonly family: Handle });

/** A `shard` is a name, with UTF-8 keys and values, or a handle, with its encodings. */
export type HostBatchOperation = Operation<unknown, unknown> & {
  readonly shard: string | Handle;
  readonly family?: string | Handle;
};

export interface HostBatchOptions extends WriteOptions {
  /** How many milliseconds the shards that have done their part wait for the next one. By default 10,000. */
  readonly timeout?: number;
}

/** Sees the shard as of the call that made it. `for await` and `all` close it when they end. */
export interface ShardIterator<Key, Item> extends AsyncIterable<Item>, AsyncDisposable {
  /** `undefined` at the end. */
  next(): Promise<Item | undefined>;
  /** Up to `size` items. Empty only at the end. */
  nextv(size: number): Promise<Item[]>;
  all(): Promise<Item[]>;
  /** Goes to `target`, or to the next key in the iterator's direction. Outside the range, it ends. */
  seek(target: Key): void;
  close(): Promise<void>;
}

/** The reads and writes of a shard, a family or a transaction. */
export interface Keyspace<Key = string, Value = string> {
  get(key: Key, options?: ReadOptions): Promise<Value | undefined>;
  getMany(keys: readonly Key[], options?: ReadOptions): Promise<(Value | undefined)[]>;
  has(key: Key, options?: ReadOptions): Promise<boolean>;
  put(key: Key, value: Value, options?: WriteOptions): Promise<void>;
  del(key: Key, options?: WriteOptions): Promise<void>;
  /** Combines `operand` with the key's value by the `mergeOperator`, without reading it now. */
  merge(key: Key, operand: Value, options?: WriteOptions): Promise<void>;
  /** Deletes the keys from `start` up to, but not including, `end`, at the cost of one write. */
  deleteRange(start: Key, end: Key, options?: WriteOptions): Promise<void>;
  /** All of the operations are applied, or none. */
  batch(operations: readonly BatchOperation<Key, Value>[], options?: WriteOptions): Promise<void>;
  iterator(options?: IteratorOptions<Key>): ShardIterator<Key, [Key, Value]>;
  keys(options?: IteratorOptions<Key>): ShardIterator<Key, Key>;
  values(options?: IteratorOptions<Key>): ShardIterator<Key, Value>;
}

/** A column family: keys and options of its own, within a shard's log, snapshots and order of calls. */
export interface Family<Key = string, Value = string> extends Keyspace<Key, Value> {
  readonly name: string;
  /** With the option `timestamps`: refuses earlier times from now on, and lets compactions drop what only those could see. */
  trimHistory(timestamp: bigint): Promise<void>;
  /** Resolves once every earlier write to the shard is durable in a table. */
  flush(): Promise<void>;
  /** Rewrites all of the shard's data, dropping what no snapshot needs. */
  compact(): Promise<void>;
  /** Resolves once the shard's queue is at most half full, so that calls do not meet `OVERLOADED`. */
  waitForRoom(): Promise<void>;
}

export interface TransactionOptions {
  /** `pessimistic`, the default, locks keys as it goes. `optimistic` checks for conflicts at the commit. */
  readonly mode?: 'pessimistic' | 'optimistic';
  /** Needed for `prepare`. No two open transactions of a shard have the same. */
  readonly name?: string;
  /** How many milliseconds a call waits for a lock before `TIMEOUT`. By default 1,000. */
  readonly lockTimeout?: number;
  /** The commit resolves only once it would survive a power cut. */
  readonly sync?: boolean;
}

/**
 * Its reads see the latest committed data, under the transaction's own writes. What an iterator or a
 * snapshot gives is not protected: read a key with `getForUpdate` before a write that depends on it.
 */
export interface TransactionKeyspace<Key = string, Value = string> extends Keyspace<Key, Value> {
  /** A `get` after which nobody else changes the key before this transaction commits, or else that fails. */
  getForUpdate(key: Key, options?: Omit<ReadOptions, 'snapshot'>): Promise<Value | undefined>;
}

/** Disposing of it rolls it back, unless it is prepared. */
export interface Transaction<Key = string, Value = string>
  extends TransactionKeyspace<Key, Value>,
    AsyncDisposable {
  readonly name: string | undefined;
  /** The same transaction, in another family. */
  family<FamilyKey = Key, FamilyValue = Value>(
    name: string,
    encodings?: Encodings,
  ): TransactionKeyspace<FamilyKey, FamilyValue>;
  /** Makes it durable with its locks. From then on it waits, across restarts, for a commit or a rollback. */
  prepare(): Promise<void>;
  commit(options?: { readonly sync?: boolean }): Promise<void>;
  /** It does nothing once the transaction has ended. */
  rollback(): Promise<void>;
}

/** A handle on one shard and its default family. Calls take effect in the order in which they are made, awaited or not. */
export interface Shard<Key = string, Value = string> extends Family<Key, Value> {
  /** Its RocksDB directory. */
  readonly path: string;
  snapshot(): Promise<Snapshot>;
  /**
   * Makes `dir`, which must be new or empty, a RocksDB database with every earlier write. Tables are hard
   * links where they can be. It appears whole or not at all, and is durable once this resolves.
   */
  checkpoint(dir: string | URL): Promise<void>;
  /** A cheap handle, by default with this one's encodings. Its calls fail while there is no such family. */
  family<FamilyKey = Key, FamilyValue = Value>(
    name: string,
    encodings?: Encodings,
  ): Family<FamilyKey, FamilyValue>;
  /** The family and its options persist. */
  createFamily(name: string, options?: FamilyOptionsInput): Promise<void>;
  /** Deletes the family's data. It refuses a family that the config declares. */
  dropFamily(name: string): Promise<void>;
  /** In sorted order, `default` among them. */
  listFamilies(): Promise<string[]>;
  /** Commits once `work` returns, and rolls back if it throws. */
  transaction<Result>(
    work: (transaction: Transaction<Key, Value>) => Result | Promise<Result>,
    options?: TransactionOptions,
  ): Promise<Result>;
  beginTransaction(options?: TransactionOptions): Promise<Transaction<Key, Value>>;
  /** Those that wait for a commit or a rollback, from before a restart too. */
  preparedTransactions(): Promise<Transaction<Key, Value>[]>;
}
