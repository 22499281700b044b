import { describeValue } from '../config/problems.js';
import { UsageError } from './failure.js';

export interface HostFlags {
  readonly config: string;
}

export interface KeyspaceFlags extends HostFlags {
  readonly family?: string;
  readonly hex?: true;
  readonly timestamp?: string;
  readonly create?: true;
}

/** `undefined` unless `text` is pairs of hex digits, after an optional `0x`. */
export function parseHex(text: string): Buffer | undefined {
  const digits = text.replace(/^0x/i, '');
  return digits.length % 2 === 0 && !/[^0-9a-f]/i.test(digits) ? Buffer.from(digits, 'hex') : undefined;
}

/** `what` names the argument in messages. */
export function bytesArgument(text: string, what: string, { hex }: KeyspaceFlags): Buffer {
  if (hex) {
    const bytes = parseHex(text);
    if (bytes !== undefined) return bytes;
    throw new UsageError(`${what} is ${describeValue(text)}; with --hex, expected pairs of hex digits`);
  }
  // Node has replaced what is not UTF-8, so the bytes that were meant are gone.
  if (text.includes('\ufffd'))
    throw new UsageError(
      `${what} has bytes that are not UTF-8, or U+FFFD, which stands for such. Give it with --hex`,
    );
  return Buffer.from(text);
}

export function timeOption({ timestamp }: KeyspaceFlags): { readonly timestamp?: bigint } {
  if (timestamp === undefined) return {};
  if (/^\d+$/.test(timestamp) && BigInt(timestamp) < 2n ** 64n) return { timestamp: BigInt(timestamp) };
  throw new UsageError(
    `--timestamp is ${describeValue(timestamp)}; expected a whole number from 0 to 2^64 - 1`,
  );
}

export function limitOption(limit: string | undefined): { readonly limit?: number } {
  if (limit === undefined) return {};
  if (/^\d{1,15}$/.test(limit)) return { limit: Number(limit) };
  throw new UsageError(`--limit is ${describeValue(limit)}; expected a whole number`);
}
