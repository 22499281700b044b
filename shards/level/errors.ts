import type { ErrorCode, ShardhostError } from '../../src/errors.js';

/** Every other code of ours is `LEVEL_IO_ERROR`. */
const LEVEL_CODES: Partial<Record<ErrorCode, string>> = {
  CLOSED: 'LEVEL_DATABASE_NOT_OPEN',
  SHARD_NOT_FOUND: 'LEVEL_DATABASE_NOT_OPEN',
  CORRUPTION: 'LEVEL_CORRUPTION',
  LOCKED: 'LEVEL_LOCKED',
  CONFLICT: 'LEVEL_LOCKED',
  TIMEOUT: 'LEVEL_LOCKED',
  INVALID_ARGUMENT: 'LEVEL_NOT_SUPPORTED',
  UNSUPPORTED: 'LEVEL_NOT_SUPPORTED',
};

function levelCodeOf({ code, message }: ShardhostError): string {
  if (code === 'TOO_LARGE')
    return /a key of \d+ bytes/.test(message) ? 'LEVEL_INVALID_KEY' : 'LEVEL_INVALID_VALUE';
  return LEVEL_CODES[code] ?? 'LEVEL_IO_ERROR';
}

export function levelError(code: string, message: string, cause?: unknown): Error {
  return Object.assign(new Error(message, cause === undefined ? undefined : { cause }), { code });
}

/** An error of ours becomes the cause of one with Level's code. Any other stays as it is. */
export function toLevelError(error: unknown): unknown {
  const ours = error as ShardhostError | undefined;
  return ours?.name === 'ShardhostError' ? levelError(levelCodeOf(ours), ours.message, ours) : error;
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (!signal?.aborted) return;
  const error = levelError('LEVEL_ABORTED', 'Operation has been aborted', signal.reason);
  throw Object.assign(error, { name: 'AbortError' });
}
