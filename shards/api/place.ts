import { formatBytes } from '../../config/format-units.js';
import { familyNameProblem } from '../../config/shard-name.js';
import { MAX_KEY_BYTES, MAX_TIME, MAX_VALUE_BYTES } from '../../src/entry.js';
import { messageOf } from '../../src/errors.js';
import { DEFAULT_FAMILY_NAME } from '../../src/options.js';
import type { ShardEntry } from '../caller/shard-entry.js';
import type { TransactionLink } from '../caller/transaction-link.js';
import type { WorkerLink } from '../caller/worker-link.js';
import { encodeFamilies, OutgoingScope } from '../transport/scope.js';
import { byteLengthOf, type Codec, codecOf, type Encoded } from './encodings.js';
import type { Encodings } from './types.js';

/** Ends the iterators, snapshots and transactions that were dropped unclosed. */
export type Abandoned = FinalizationRegistry<{ release(): void }>;

/** Where a handle's calls go, and how their keys and values are encoded and checked. */
export class Place {
  private encodedFamily: Uint8Array | undefined = undefined;

  constructor(
    readonly entry: ShardEntry,
    readonly keys: Codec,
    readonly values: Codec,
    readonly abandoned: Abandoned,
    readonly family: string = DEFAULT_FAMILY_NAME,
    readonly transaction: TransactionLink | undefined = undefined,
    /** The place that this one was made from, which it keeps from being collected. */
    readonly origin: Place | undefined = undefined,
  ) {}

  /** An encoding that is left out stays as it is here. */
  inFamily(name: unknown, encodings?: Encodings): Place {
    const keys =
      encodings?.keyEncoding === undefined ? this.keys : codecOf(encodings.keyEncoding, 'keyEncoding');
    const values =
      encodings?.valueEncoding === undefined
        ? this.values
        : codecOf(encodings.valueEncoding, 'valueEncoding');
    return new Place(
      this.entry,
      keys,
      values,
      this.abandoned,
      this.checkedFamily(name),
      this.transaction,
      this,
    );
  }

  inTransaction(transaction: TransactionLink): Place {
    return new Place(this.entry, this.keys, this.values, this.abandoned, this.family, transaction);
  }

  checkedFamily(name: unknown): string {
    const problem = familyNameProblem(name);
    if (problem !== undefined) throw this.entry.error('INVALID_ARGUMENT', problem);
    return name as string;
  }

  /** Throws unless a new call is taken. */
  accept(): void {
    this.entry.accept();
    this.transaction?.checkActive();
  }

  connect(): WorkerLink {
    return this.transaction === undefined ? this.entry.connect() : this.transaction.connect();
  }

  /** `undefined` for the usual call, which needs none. */
  scope(timestamp: unknown): OutgoingScope | undefined {
    const isUsual =
      timestamp === undefined && this.transaction === undefined && this.family === DEFAULT_FAMILY_NAME;
    return isUsual ? undefined : this.explicitScope(timestamp);
  }

  explicitScope(timestamp: unknown, families?: readonly string[]): OutgoingScope {
    this.encodedFamily ??= encodeFamilies([this.family]);
    const time = timestamp === undefined ? undefined : this.checkedTime(timestamp);
    return new OutgoingScope(
      this.transaction?.id ?? 0,
      time,
      families === undefined ? this.encodedFamily : encodeFamilies(families),
    );
  }

  checkedTime(timestamp: unknown): bigint {
    const time = Number.isSafeInteger(timestamp) ? BigInt(timestamp as number) : timestamp;
    if (typeof time === 'bigint' && time >= 0n && time <= MAX_TIME) return time;
    throw this.entry.error(
      'INVALID_ARGUMENT',
      `the timestamp is ${String(timestamp)}; expected a bigint from 0 to 2^64 - 1`,
    );
  }

  encodeKey(key: unknown): Encoded {
    if (key === null || key === undefined)
      throw this.entry.error('INVALID_ARGUMENT', `a key cannot be ${key}`);
    return this.encode(this.keys, key, 'key');
  }

  encodeValue(value: unknown): Encoded {
    return this.encode(this.values, value, 'value');
  }

  keyLength(key: Encoded): number {
    return this.checkedLength(byteLengthOf(key), MAX_KEY_BYTES, 'key');
  }

  valueLength(value: Encoded): number {
    return this.checkedLength(byteLengthOf(value), MAX_VALUE_BYTES, 'value');
  }

  checkedLength(length: number, limit: number, what: string): number {
    if (length <= limit) return length;
    throw this.entry.error(
      'TOO_LARGE',
      `a ${what} of ${length} bytes is over the limit of ${formatBytes(limit)}`,
    );
  }

  private encode(codec: Codec, data: unknown, what: string): Encoded {
    try {
      return codec.encode(data);
    } catch (error) {
      throw this.entry.error('INVALID_ARGUMENT', `cannot encode the ${what}: ${messageOf(error)}`, error);
    }
  }
}
