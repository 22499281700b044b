import type { Encoding } from './encodings.js';

export interface Encodings {
  /** By default `utf8`. */
  readonly keyEncoding?: Encoding;
  readonly valueEncoding?: Encoding;
}

/** The state of a shard at one moment. Close it, or compactions must keep old versions for it. */
export interface Snapshot extends AsyncDisposable {
  close(): Promise<void>;
}

export interface ReadOptions {
  readonly snapshot?: Snapshot;
  /** Whether the data blocks that are read go into the cache. By default they do. */
  readonly fillCache?: boolean;
}

export interface WriteOptions {
  /** Resolve only once the write would survive a power cut, whatever the shard's `wal` mode. */
  readonly sync?: boolean;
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

export type BatchOperation<Key, Value> =
  | { readonly type: 'put'; readonly key: Key; readonly value: Value }
  | { readonly type: 'del'; readonly key: Key };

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

/** A handle on one shard. Calls take effect in the order in which they are made, awaited or not. */
export interface Shard<Key = string, Value = string> {
  readonly name: string;
  /** Its RocksDB directory. */
  readonly path: string;
  get(key: Key, options?: ReadOptions): Promise<Value | undefined>;
  getMany(keys: readonly Key[], options?: ReadOptions): Promise<(Value | undefined)[]>;
  has(key: Key, options?: ReadOptions): Promise<boolean>;
  put(key: Key, value: Value, options?: WriteOptions): Promise<void>;
  del(key: Key, options?: WriteOptions): Promise<void>;
  /** All of the operations are applied, or none. */
  batch(operations: readonly BatchOperation<Key, Value>[], options?: WriteOptions): Promise<void>;
  iterator(options?: IteratorOptions<Key>): ShardIterator<Key, [Key, Value]>;
  keys(options?: IteratorOptions<Key>): ShardIterator<Key, Key>;
  values(options?: IteratorOptions<Key>): ShardIterator<Key, Value>;
  snapshot(): Promise<Snapshot>;
  /** Resolves once every earlier write is durable in a table. */
  flush(): Promise<void>;
  /** Rewrites all of the shard's data into its last level, dropping what no snapshot needs. */
  compact(): Promise<void>;
  /** Resolves once the shard's queue is at most half full, so that calls do not meet `OVERLOADED`. */
  waitForRoom(): Promise<void>;
}
