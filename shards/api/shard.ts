import { formatBytes } from '../../config/format-units.js';
import type { ByteReader } from '../../src/bytes/byte-reader.js';
import type { Region } from '../../src/bytes/region.js';
import { varintLength, writeVarint } from '../../src/bytes/varint.js';
import { MAX_BATCH_BYTES, MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../src/entry.js';
import { messageOf, toShardhostError } from '../../src/errors.js';
import { DELETE_TAG, PUT_TAG } from '../../src/wal/write-batch.js';
import { Hold } from '../caller/hold.js';
import type { Decode } from '../caller/pending-calls.js';
import type { ShardEntry } from '../caller/shard-entry.js';
import { Flag, Op } from '../transport/protocol.js';
import { byteLengthOf, type Codec, type Encoded, writeEncoded } from './encodings.js';
import { PagedIterator } from './iterator.js';
import { rangeOf } from './key-range.js';
import { type ItemFormat, PageReader } from './page-reader.js';
import { ShardSnapshot } from './snapshot.js';
import type {
  BatchOperation,
  IteratorOptions,
  ReadOptions,
  Shard,
  ShardIterator,
  Snapshot,
  WriteOptions,
} from './types.js';

/** So many keys of one `getMany` are in the queue at a time. */
const KEYS_PER_STEP = 1024;

const isFound = (): boolean => true;

function sizedLength(length: number): number {
  return varintLength(length) + length;
}

function writeSized(region: Region, at: number, data: Encoded, length: number): number {
  return writeEncoded(region, writeVarint(region.view, at, length), data, length);
}

/** Checks and encodes calls, straight into the ring in the form of a write batch. */
export class ShardHandle<Key, Value> implements Shard<Key, Value> {
  readonly name: string;
  readonly path: string;
  readonly #entry: ShardEntry;
  readonly #keys: Codec;
  readonly #values: Codec;
  /** Releases the holds of iterators and snapshots that were dropped unclosed. */
  readonly #abandoned: FinalizationRegistry<Hold>;

  constructor(entry: ShardEntry, keys: Codec, values: Codec, abandoned: FinalizationRegistry<Hold>) {
    this.name = entry.name;
    this.path = entry.spec.path;
    this.#entry = entry;
    this.#keys = keys;
    this.#values = values;
    this.#abandoned = abandoned;
  }

  get(key: Key, options?: ReadOptions): Promise<Value | undefined> {
    try {
      this.#entry.accept();
      return this.#read(
        Op.get,
        this.#encodeKey(key),
        this.#holdOf(options),
        options,
        this.#values.decode as Decode<Value>,
      );
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async has(key: Key, options?: ReadOptions): Promise<boolean> {
    this.#entry.accept();
    return (await this.#read(Op.has, this.#encodeKey(key), this.#holdOf(options), options, isFound)) === true;
  }

  async getMany(keys: readonly Key[], options?: ReadOptions): Promise<(Value | undefined)[]> {
    const entry = this.#entry;
    entry.accept();
    if (!Array.isArray(keys)) throw entry.error('INVALID_ARGUMENT', 'getMany() needs an array of keys');
    const encoded = Array.from(keys, (key) => this.#encodeKey(key));
    for (const key of encoded) this.#keyLength(key);
    const readAll = (some: readonly Encoded[], hold: Hold | undefined): Promise<(Value | undefined)[]> =>
      Promise.all(
        some.map((key) => this.#read(Op.get, key, hold, options, this.#values.decode as Decode<Value>)),
      );
    if (encoded.length <= KEYS_PER_STEP) return readAll(encoded, this.#holdOf(options));

    // A long list goes in steps, all at the state of this call, so that it does not fill the queue.
    const copies = encoded.map((key) => (typeof key === 'string' ? key : Buffer.from(key)));
    const hold = new Hold(entry, 'snapshots', this.#holdOf(options));
    return entry.gate
      .during(async () => {
        await hold.taken;
        const values: (Value | undefined)[] = [];
        while (values.length < copies.length)
          values.push(...(await readAll(copies.slice(values.length, values.length + KEYS_PER_STEP), hold)));
        return values;
      })
      .finally(() => hold.release());
  }

  put(key: Key, value: Value, options?: WriteOptions): Promise<void> {
    try {
      this.#entry.accept();
      return this.#writeOne(this.#encodeKey(key), this.#encode(this.#values, value, 'value'), options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  del(key: Key, options?: WriteOptions): Promise<void> {
    try {
      this.#entry.accept();
      return this.#writeOne(this.#encodeKey(key), undefined, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  batch(operations: readonly BatchOperation<Key, Value>[], options?: WriteOptions): Promise<void> {
    try {
      this.#entry.accept();
      return this.#writeMany(operations, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  iterator(options?: IteratorOptions<Key>): ShardIterator<Key, [Key, Value]> {
    const read = (page: ByteReader): [Key, Value] => [
      readField(page, this.#keys),
      readField(page, this.#values),
    ];
    return this.#scan(options, { flags: Flag.keys | Flag.values, read });
  }

  keys(options?: IteratorOptions<Key>): ShardIterator<Key, Key> {
    return this.#scan(options, { flags: Flag.keys, read: (page) => readField(page, this.#keys) });
  }

  values(options?: IteratorOptions<Key>): ShardIterator<Key, Value> {
    return this.#scan(options, { flags: Flag.values, read: (page) => readField(page, this.#values) });
  }

  async snapshot(): Promise<Snapshot> {
    this.#entry.accept();
    const hold = new Hold(this.#entry, 'snapshots');
    try {
      await hold.taken;
    } catch (error) {
      hold.release();
      throw error;
    }
    const snapshot = new ShardSnapshot(hold);
    this.#abandoned.register(snapshot, hold);
    return snapshot;
  }

  async flush(): Promise<void> {
    this.#entry.accept();
    await this.#entry.ask(Op.flush);
  }

  async compact(): Promise<void> {
    this.#entry.accept();
    await this.#entry.ask(Op.compact);
  }

  waitForRoom(): Promise<void> {
    return this.#entry.load.room();
  }

  #encode(codec: Codec, data: unknown, what: string): Encoded {
    try {
      return codec.encode(data);
    } catch (error) {
      throw this.#entry.error('INVALID_ARGUMENT', `cannot encode the ${what}: ${messageOf(error)}`, error);
    }
  }

  #encodeKey(key: unknown): Encoded {
    if (key === null || key === undefined)
      throw this.#entry.error('INVALID_ARGUMENT', `a key cannot be ${key}`);
    return this.#encode(this.#keys, key, 'key');
  }

  #checkedLength(length: number, limit: number, what: string): number {
    if (length <= limit) return length;
    throw this.#entry.error(
      'TOO_LARGE',
      `a ${what} of ${length} bytes is over the limit of ${formatBytes(limit)}`,
    );
  }

  #keyLength(key: Encoded): number {
    return this.#checkedLength(byteLengthOf(key), MAX_KEY_BYTES, 'key');
  }

  #valueLength(value: Encoded): number {
    return this.#checkedLength(byteLengthOf(value), MAX_VALUE_BYTES, 'value');
  }

  #holdOf(options: ReadOptions | undefined): Hold | undefined {
    return ShardSnapshot.holdOf(options?.snapshot, this.#entry);
  }

  #read<T>(
    op: number,
    key: Encoded,
    hold: Hold | undefined,
    options: ReadOptions | undefined,
    decode: Decode<T>,
  ): Promise<T | undefined> {
    const entry = this.#entry;
    const length = this.#keyLength(key);
    const flags = options?.fillCache === false ? 0 : Flag.fillCache;
    const link = hold === undefined ? entry.connect() : hold.connect();
    const at = link.begin(op, flags, entry.owner, hold === undefined ? 0 : hold.id, length);
    writeEncoded(link.region, at, key, length);
    return entry.send(link, length, decode);
  }

  /** With no value, it deletes. */
  #writeOne(key: Encoded, value: Encoded | undefined, options: WriteOptions | undefined): Promise<undefined> {
    const entry = this.#entry;
    const keyLength = this.#keyLength(key);
    const valueLength = value === undefined ? 0 : this.#valueLength(value);
    const length = 1 + sizedLength(keyLength) + (value === undefined ? 0 : sizedLength(valueLength));
    const flags = (options?.sync ? Flag.sync : 0) | (value === undefined ? Flag.onlyDeletes : 0);
    const link = entry.connect();
    const at = link.begin(Op.write, flags, entry.owner, 1, length);
    writeEntry(link.region, at, key, keyLength, value, valueLength);
    return entry.send<undefined>(link, keyLength + valueLength);
  }

  /** Nothing goes into the ring until all of it has been checked and the user's code has run. */
  #writeMany(
    operations: readonly BatchOperation<Key, Value>[],
    options: WriteOptions | undefined,
  ): Promise<undefined> {
    const entry = this.#entry;
    if (!Array.isArray(operations))
      throw entry.error('INVALID_ARGUMENT', 'batch() needs an array of operations');
    const fields: (Encoded | undefined)[] = [];
    for (let index = 0; index < operations.length; index++) {
      const operation = operations[index];
      const type: unknown = operation?.type;
      if (type !== 'put' && type !== 'del') {
        throw entry.error(
          'INVALID_ARGUMENT',
          `operation ${index} of the batch has the type ${String(type)}; expected put or del`,
        );
      }
      if ('family' in operation && operation.family !== undefined) {
        throw entry.error(
          'INVALID_ARGUMENT',
          `operation ${index} of the batch names a family, but the shard has only its default one`,
        );
      }
      fields.push(
        this.#encodeKey(operation.key),
        type === 'put' ? this.#encode(this.#values, operation.value, 'value') : undefined,
      );
    }
    let flags = Flag.onlyDeletes | (options?.sync ? Flag.sync : 0);
    const lengths: number[] = [];
    let bytes = 0;
    let length = 0;
    for (let index = 0; index < fields.length; index += 2) {
      const value = fields[index + 1];
      const keyLength = this.#keyLength(fields[index] as Encoded);
      const valueLength = value === undefined ? 0 : this.#valueLength(value);
      if (value !== undefined) flags &= ~Flag.onlyDeletes;
      lengths.push(keyLength, valueLength);
      bytes += keyLength + valueLength;
      length += 1 + sizedLength(keyLength) + (value === undefined ? 0 : sizedLength(valueLength));
    }
    this.#checkedLength(bytes, MAX_BATCH_BYTES, 'batch');
    if (fields.length === 0) return Promise.resolve(undefined);

    const link = entry.connect();
    let at = link.begin(Op.write, flags, entry.owner, fields.length / 2, length);
    for (let index = 0; index < fields.length; index += 2) {
      at = writeEntry(
        link.region,
        at,
        fields[index] as Encoded,
        lengths[index],
        fields[index + 1],
        lengths[index + 1],
      );
    }
    return entry.send<undefined>(link, bytes);
  }

  #scan<Item>(given: IteratorOptions<Key> | undefined, format: ItemFormat<Item>): ShardIterator<Key, Item> {
    const entry = this.#entry;
    const options = given ?? {};
    const limit =
      options.limit === -1 ? Number.POSITIVE_INFINITY : (options.limit ?? Number.POSITIVE_INFINITY);
    if (!(limit >= 0) || Math.floor(limit) !== limit) {
      throw entry.error(
        'INVALID_ARGUMENT',
        `limit is ${String(limit)}; expected a whole number from 0, or Infinity or -1 for none`,
      );
    }
    const encodeKey = (key: Key): Encoded => this.#encodeKey(key);
    const scan = { range: rangeOf(options, encodeKey), reverse: Boolean(options.reverse), limit, encodeKey };
    const original = this.#holdOf(options);
    const flags = (options.fillCache === false ? 0 : Flag.fillCache) | (scan.reverse ? Flag.reverse : 0);
    try {
      entry.accept();
      const hold = new Hold(entry, 'iterators', original);
      const iterator = new PagedIterator(entry, scan, new PageReader(hold, format, flags));
      this.#abandoned.register(iterator, hold);
      return iterator;
    } catch (error) {
      return new PagedIterator<Key, Item>(entry, scan, toShardhostError(error));
    }
  }
}

function writeEntry(
  region: Region,
  at: number,
  key: Encoded,
  keyLength: number,
  value: Encoded | undefined,
  valueLength: number,
): number {
  region.view.setUint8(at, value === undefined ? DELETE_TAG : PUT_TAG);
  const valueAt = writeSized(region, at + 1, key, keyLength);
  return value === undefined ? valueAt : writeSized(region, valueAt, value, valueLength);
}

function readField<T>(page: ByteReader, codec: Codec): T {
  const length = page.varint();
  return codec.decode(page.region, page.skip(length), length) as T;
}
