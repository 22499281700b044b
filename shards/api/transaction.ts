import type { Decode } from '../caller/pending-calls.js';
import { TransactionLink } from '../caller/transaction-link.js';
import { DEFAULT_LOCK_TIMEOUT_MS, Flag, Op, type TransactionSpec } from '../transport/protocol.js';
import { fillOf, KeyspaceHandle, read } from './keyspace.js';
import type { Place } from './place.js';
import type {
  Encodings,
  ReadOptions,
  Transaction,
  TransactionKeyspace,
  TransactionOptions,
} from './types.js';

const MAX_NAME_BYTES = 512;
/** The longest that a timer can run. */
const MAX_LOCK_TIMEOUT_MS = 2 ** 31 - 1;

class TransactionKeyspaceHandle<Key, Value>
  extends KeyspaceHandle<Key, Value>
  implements TransactionKeyspace<Key, Value>
{
  readonly #place: Place;

  constructor(place: Place) {
    super(place);
    this.#place = place;
  }

  async getForUpdate(key: Key, options?: Omit<ReadOptions, 'snapshot'>): Promise<Value | undefined> {
    const place = this.#place;
    place.accept();
    if ((options as ReadOptions | undefined)?.snapshot)
      throw place.entry.error(
        'INVALID_ARGUMENT',
        'getForUpdate() reads the latest value, and takes no snapshot',
      );
    return read(
      place,
      Op.get,
      Flag.forUpdate | fillOf(options),
      place.encodeKey(key),
      undefined,
      place.scope(options?.timestamp),
      place.values.decode as Decode<Value>,
    );
  }
}

export class TransactionHandle<Key, Value>
  extends TransactionKeyspaceHandle<Key, Value>
  implements Transaction<Key, Value>
{
  readonly name: string | undefined;
  readonly #place: Place;
  readonly #link: TransactionLink;

  constructor(place: Place, name: string | undefined) {
    super(place);
    this.name = name;
    this.#place = place;
    this.#link = place.transaction as TransactionLink;
  }

  family<FamilyKey = Key, FamilyValue = Value>(
    name: string,
    encodings?: Encodings,
  ): TransactionKeyspace<FamilyKey, FamilyValue> {
    return new TransactionKeyspaceHandle(this.#place.inFamily(name, encodings));
  }

  async prepare(): Promise<void> {
    if (this.name === undefined)
      throw this.#place.entry.error(
        'INVALID_ARGUMENT',
        'prepare() needs a transaction with a name, by which it is found after a restart',
      );
    await this.#link.prepare();
  }

  commit(options?: { readonly sync?: boolean }): Promise<void> {
    return this.#link.commit(Boolean(options?.sync));
  }

  rollback(): Promise<void> {
    return this.#link.rollback();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#link.release();
  }
}

function specOf({ entry }: Place, options: TransactionOptions | undefined): TransactionSpec {
  const { name, mode = 'pessimistic', lockTimeout = DEFAULT_LOCK_TIMEOUT_MS } = options ?? {};
  if (mode !== 'pessimistic' && mode !== 'optimistic')
    throw entry.error('INVALID_ARGUMENT', `mode is ${String(mode)}; expected pessimistic or optimistic`);
  if (typeof lockTimeout !== 'number' || !(lockTimeout >= 0))
    throw entry.error(
      'INVALID_ARGUMENT',
      `lockTimeout is ${String(lockTimeout)}; expected milliseconds from 0, or Infinity`,
    );
  const isName =
    typeof name === 'string' &&
    name !== '' &&
    name.isWellFormed() &&
    Buffer.byteLength(name) <= MAX_NAME_BYTES;
  if (name !== undefined && !isName)
    throw entry.error(
      'INVALID_ARGUMENT',
      `a transaction's name must be text of 1 to ${MAX_NAME_BYTES} bytes`,
    );
  return { name, mode, lockTimeoutMs: Math.min(MAX_LOCK_TIMEOUT_MS, lockTimeout) };
}

async function begin(place: Place, options: TransactionOptions | undefined): Promise<Place> {
  place.accept();
  const spec = specOf(place, options);
  const link = new TransactionLink(place.entry, place.connect(), place.entry.newTransactionId(), 'active');
  link.needsSync = Boolean(options?.sync);
  await link.begin(spec);
  return place.inTransaction(link);
}

export async function beginTransaction<Key, Value>(
  shard: Place,
  options: TransactionOptions | undefined,
): Promise<Transaction<Key, Value>> {
  const place = await begin(shard, options);
  // The handles of its families keep their `origin`, so it is given up only once none is left.
  place.abandoned.register(place, place.transaction as TransactionLink);
  return new TransactionHandle(place, options?.name);
}

export async function runTransaction<Key, Value, Result>(
  shard: Place,
  work: (transaction: Transaction<Key, Value>) => Result | Promise<Result>,
  options: TransactionOptions | undefined,
): Promise<Result> {
  if (typeof work !== 'function')
    throw shard.entry.error('INVALID_ARGUMENT', 'transaction() needs a function, which gets the transaction');
  const place = await begin(shard, options);
  const link = place.transaction as TransactionLink;
  try {
    const result = await work(new TransactionHandle(place, options?.name));
    if (link.state !== 'ended') await link.commit(false);
    return result;
  } catch (error) {
    // A prepared one that cannot be rolled back stays prepared, and the first error is the one to report.
    await link.rollback().catch(() => undefined);
    throw error;
  }
}
