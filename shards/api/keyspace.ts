import type { ByteReader } from '../../src/bytes/byte-reader.js';
import { DELETE, type EntryType, MERGE, PUT, RANGE_DELETE } from '../../src/entry.js';
import { toShardhostError } from '../../src/errors.js';
import { NOT_HERE } from '../caller/direct-reads.js';
import { Hold } from '../caller/hold.js';
import type { Decode } from '../caller/pending-calls.js';
import { Flag, Op } from '../transport/protocol.js';
import type { OutgoingScope } from '../transport/scope.js';
import { type Codec, type Encoded, writeEncoded } from './encodings.js';
import { PagedIterator } from './iterator.js';
import { rangeOf } from './key-range.js';
import { type ItemFormat, PageReader } from './page-reader.js';
import type { Place } from './place.js';
import { HeldSnapshot } from './snapshot.js';
import type {
  BatchOperation,
  IteratorOptions,
  Keyspace,
  ReadOptions,
  ShardIterator,
  WriteOptions,
} from './types.js';
import { sizedLength, WritePlan, writeSized } from './write-plan.js';

/** So many keys of one `getMany` are in the queue at a time. */
const KEYS_PER_STEP = 1024;

const isFound = (): boolean => true;

/** The reads and writes that a shard, a family and a transaction have in common. */
export class KeyspaceHandle<Key, Value> implements Keyspace<Key, Value> {
  readonly #place: Place;

  constructor(place: Place) {
    this.#place = place;
  }

  /** `undefined` for anything but a handle. */
  static placeOf(handle: unknown): Place | undefined {
    return handle instanceof KeyspaceHandle ? handle.#place : undefined;
  }

  /** Where an operation with this `family` goes: a name keeps the encodings of `place`, and a handle has its own. */
  static targetOf(place: Place, family: unknown): Place {
    if (family === undefined) return place;
    const target = KeyspaceHandle.placeOf(family) ?? place.inFamily(family);
    if (target.entry === place.entry) return target;
    throw place.entry.error(
      'INVALID_ARGUMENT',
      'an operation of the batch names a family of another shard. For that, use host.batch()',
    );
  }

  get(key: Key, options?: ReadOptions): Promise<Value | undefined> {
    try {
      const place = this.#place;
      place.accept();
      return read(
        place,
        Op.get,
        fillOf(options),
        place.encodeKey(key),
        this.#holdOf(options),
        place.scope(options?.timestamp),
        place.values.decode as Decode<Value>,
      );
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async has(key: Key, options?: ReadOptions): Promise<boolean> {
    const place = this.#place;
    place.accept();
    return (
      (await read(
        place,
        Op.has,
        fillOf(options),
        place.encodeKey(key),
        this.#holdOf(options),
        place.scope(options?.timestamp),
        isFound,
      )) === true
    );
  }

  async getMany(keys: readonly Key[], options?: ReadOptions): Promise<(Value | undefined)[]> {
    const place = this.#place;
    const { entry } = place;
    place.accept();
    if (!Array.isArray(keys)) throw entry.error('INVALID_ARGUMENT', 'getMany() needs an array of keys');
    const encoded = Array.from(keys, (key) => place.encodeKey(key));
    for (const key of encoded) place.keyLength(key);
    const [flags, scope] = [fillOf(options), place.scope(options?.timestamp)];
    const readAll = (some: readonly Encoded[], hold: Hold | undefined): Promise<(Value | undefined)[]> =>
      Promise.all(
        some.map((key) => read(place, Op.get, flags, key, hold, scope, place.values.decode as Decode<Value>)),
      );
    // A transaction's reads must not fall behind its later writes.
    if (encoded.length <= KEYS_PER_STEP || place.transaction !== undefined)
      return readAll(encoded, this.#holdOf(options));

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
      const place = this.#place;
      place.accept();
      return this.#writeOne(PUT, place.encodeKey(key), place.encodeValue(value), options);
    } catch (error) {
      return this.#refuse(error);
    }
  }

  del(key: Key, options?: WriteOptions): Promise<void> {
    try {
      this.#place.accept();
      return this.#writeOne(DELETE, this.#place.encodeKey(key), undefined, options);
    } catch (error) {
      return this.#refuse(error);
    }
  }

  merge(key: Key, operand: Value, options?: WriteOptions): Promise<void> {
    try {
      const place = this.#place;
      place.accept();
      return this.#writeOne(MERGE, place.encodeKey(key), place.encodeValue(operand), options);
    } catch (error) {
      return this.#refuse(error);
    }
  }

  deleteRange(start: Key, end: Key, options?: WriteOptions): Promise<void> {
    try {
      const place = this.#place;
      place.accept();
      const [from, to] = [Buffer.from(place.encodeKey(start)), Buffer.from(place.encodeKey(end))];
      if (from.compare(to) > 0)
        throw place.entry.error(
          'INVALID_ARGUMENT',
          'deleteRange() needs a start that does not sort after its end',
        );
      return this.#writeOne(RANGE_DELETE, from, to, options);
    } catch (error) {
      return this.#refuse(error);
    }
  }

  batch(operations: readonly BatchOperation<Key, Value>[], options?: WriteOptions): Promise<void> {
    try {
      const place = this.#place;
      place.accept();
      if (!Array.isArray(operations))
        throw place.entry.error('INVALID_ARGUMENT', 'batch() needs an array of operations');
      const plan = new WritePlan(place);
      for (let index = 0; index < operations.length; index++) {
        plan.addOperation(
          operations[index],
          index,
          KeyspaceHandle.targetOf(place, operations[index]?.family),
        );
      }
      return plan.write(options);
    } catch (error) {
      return this.#refuse(error);
    }
  }

  iterator(options?: IteratorOptions<Key>): ShardIterator<Key, [Key, Value]> {
    const { keys, values } = this.#place;
    const read = (page: ByteReader): [Key, Value] => [readField(page, keys), readField(page, values)];
    return this.#scan(options, { flags: Flag.keys | Flag.values, read });
  }

  keys(options?: IteratorOptions<Key>): ShardIterator<Key, Key> {
    return this.#scan(options, { flags: Flag.keys, read: (page) => readField(page, this.#place.keys) });
  }

  values(options?: IteratorOptions<Key>): ShardIterator<Key, Value> {
    return this.#scan(options, { flags: Flag.values, read: (page) => readField(page, this.#place.values) });
  }

  #refuse(error: unknown): Promise<never> {
    this.#place.transaction?.refused(error);
    return Promise.reject(error);
  }

  #holdOf(options: ReadOptions | undefined): Hold | undefined {
    return HeldSnapshot.holdOf(options?.snapshot, this.#place.entry);
  }

  #writeOne(
    type: EntryType,
    key: Encoded,
    value: Encoded | undefined,
    options: WriteOptions | undefined,
  ): Promise<undefined> {
    const place = this.#place;
    if (type > PUT || place.scope(options?.timestamp) !== undefined) {
      const plan = new WritePlan(place);
      plan.add(place, type, key, value);
      return plan.write(options);
    }
    const { entry } = place;
    const keyLength = place.keyLength(key);
    const valueLength = value === undefined ? 0 : place.valueLength(value);
    const length = 1 + sizedLength(keyLength) + (value === undefined ? 0 : sizedLength(valueLength));
    const flags = (options?.sync ? Flag.sync : 0) | (value === undefined ? Flag.onlyDeletes : 0);
    const link = entry.connect();
    const at = link.begin(Op.write, flags, entry.owner, 1, length);
    const { region } = link;
    region.view.setUint8(at, type);
    const valueAt = writeSized(region, at + 1, key, keyLength);
    if (value !== undefined) writeSized(region, valueAt, value, valueLength);
    return entry.sendWrite(link, keyLength + valueLength, valueAt - keyLength, keyLength);
  }

  #scan<Item>(given: IteratorOptions<Key> | undefined, format: ItemFormat<Item>): ShardIterator<Key, Item> {
    const place = this.#place;
    const { entry } = place;
    const options = given ?? {};
    const limit =
      options.limit === -1 ? Number.POSITIVE_INFINITY : (options.limit ?? Number.POSITIVE_INFINITY);
    if (!(limit >= 0) || Math.floor(limit) !== limit) {
      throw entry.error(
        'INVALID_ARGUMENT',
        `limit is ${String(limit)}; expected a whole number from 0, or Infinity or -1 for none`,
      );
    }
    const encodeKey = (key: Key): Encoded => place.encodeKey(key);
    const scan = { range: rangeOf(options, encodeKey), reverse: Boolean(options.reverse), limit, encodeKey };
    const original = this.#holdOf(options);
    const scope = place.scope(options.timestamp);
    const flags = fillOf(options) | (scan.reverse ? Flag.reverse : 0);
    try {
      place.accept();
      if (place.transaction !== undefined) place.connect();
      const hold = new Hold(entry, 'iterators', original, place.transaction && scope);
      const iterator = new PagedIterator(entry, scan, new PageReader(hold, format, flags, scope));
      place.abandoned.register(iterator, hold);
      return iterator;
    } catch (error) {
      return new PagedIterator<Key, Item>(entry, scan, toShardhostError(error));
    }
  }
}

export function fillOf(options: ReadOptions | undefined): number {
  return options?.fillCache === false ? 0 : Flag.fillCache;
}

export function read<T>(
  place: Place,
  op: number,
  flags: number,
  key: Encoded,
  hold: Hold | undefined,
  scope: OutgoingScope | undefined,
  decode: Decode<T>,
): Promise<T | undefined> {
  const { entry } = place;
  const length = place.keyLength(key);
  if (hold === undefined && scope === undefined) {
    const found = entry.readDirectly(key, length, decode);
    if (found !== NOT_HERE) return Promise.resolve(found);
  }
  const holdId = hold === undefined ? 0 : hold.id;
  hold?.connect();
  const link = place.connect();
  if (scope === undefined) {
    const at = link.begin(op, flags, entry.owner, holdId, length);
    writeEncoded(link.region, at, key, length);
  } else {
    const at = link.begin(op, flags | Flag.scoped, entry.owner, holdId, scope.length + length);
    writeEncoded(link.region, scope.write(link.region, at), key, length);
  }
  const answer = entry.sendRead(link, length, decode);
  if (place.transaction !== undefined) hold?.outlast(answer);
  return answer;
}

function readField<T>(page: ByteReader, codec: Codec): T {
  const length = page.varint();
  return codec.decode(page.region, page.skip(length), length) as T;
}
