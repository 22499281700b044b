import type { Encoded } from '../api/encodings.js';
import type { IteratorOptions } from '../api/types.js';

/** The encodings that a shard has itself. abstract-level turns every other into one of them. */
export type Format = 'utf8' | 'buffer' | 'view';

/** The options of a call as abstract-level hands them on: its own, encoded, and whatever the user added. */
export interface CallOptions {
  readonly keyEncoding?: Format;
  readonly valueEncoding?: Format;
  readonly snapshot?: unknown;
  readonly signal?: AbortSignal;
  readonly sync?: boolean;
  readonly fillCache?: boolean;
  readonly timestamp?: bigint;
}

export interface RangeOptions extends CallOptions {
  readonly gt?: Encoded;
  readonly gte?: Encoded;
  readonly lt?: Encoded;
  readonly lte?: Encoded;
  readonly reverse: boolean;
  /** -1 for none. */
  readonly limit: number;
}

/** For data that is used after its call returns, when the caller may have reused the buffer. */
export function copyOf<Data extends Encoded | undefined>(data: Data): Data {
  return data === undefined || typeof data === 'string' ? data : (Buffer.from(data) as Encoded as Data);
}

/** The options of a shard's iterator, but for the snapshot, with copies of the bounds. */
export function scanOf(options: RangeOptions): IteratorOptions<Encoded> {
  const [gt, gte, lt, lte] = [options.gt, options.gte, options.lt, options.lte].map(copyOf);
  const { reverse, limit, fillCache, timestamp } = options;
  return { gt, gte, lt, lte, reverse, limit, fillCache, timestamp };
}
