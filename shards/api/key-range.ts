import type { Encoded } from './encodings.js';
import type { IteratorOptions } from './types.js';

/** The keys from `lower` up to, but not including, `upper`. */
export interface ByteRange {
  readonly lower: Buffer;
  readonly upper: Buffer | undefined;
}

/** The first key that sorts after `key`. */
function after(key: Buffer): Buffer {
  return Buffer.concat([key], key.length + 1);
}

/** The first key that sorts after all that start with `prefix`, if there is one. */
function afterPrefix(prefix: Buffer): Buffer | undefined {
  const last = prefix.findLastIndex((byte) => byte < 0xff);
  if (last < 0) return undefined;
  const end = Buffer.from(prefix.subarray(0, last + 1));
  end[last]++;
  return end;
}

export function rangeOf<Key>(options: IteratorOptions<Key>, encode: (key: Key) => Encoded): ByteRange {
  const bytes = (key: Key | undefined): Buffer | undefined =>
    key === undefined ? undefined : Buffer.from(encode(key));
  const [gt, gte, lt, lte, prefix] = [options.gt, options.gte, options.lt, options.lte, options.prefix].map(
    bytes,
  );
  const lower = gte ?? (gt && after(gt)) ?? Buffer.alloc(0);
  const upper = lte ? after(lte) : lt;
  if (prefix === undefined) return { lower, upper };
  const end = afterPrefix(prefix);
  return {
    lower: prefix.compare(lower) > 0 ? prefix : lower,
    upper: end !== undefined && (upper === undefined || end.compare(upper) < 0) ? end : upper,
  };
}

/** What is left of `range` after a seek. `undefined` if the target lies outside it. */
export function rangeFrom(range: ByteRange, target: Buffer, reverse: boolean): ByteRange | undefined {
  if (target.compare(range.lower) < 0 || (range.upper !== undefined && target.compare(range.upper) >= 0))
    return undefined;
  return reverse ? { lower: range.lower, upper: after(target) } : { lower: target, upper: range.upper };
}
