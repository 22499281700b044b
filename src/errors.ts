export type ErrorCode =
  | 'CONFIG_INVALID'
  | 'INVALID_ARGUMENT'
  | 'TOO_LARGE'
  | 'SHARD_NOT_FOUND'
  | 'SHARD_EXISTS'
  | 'LOCKED'
  | 'CLOSED'
  | 'CORRUPTION'
  | 'UNSUPPORTED'
  | 'IO_ERROR'
  | 'NO_SPACE'
  | 'QUOTA_EXCEEDED'
  | 'OVERLOADED'
  | 'CONFLICT'
  | 'TIMEOUT'
  | 'WORKER_LOST'
  | 'FENCED';

/** An error as plain data. Cloning between threads drops an error's class and its `code`. */
export interface ErrorData {
  readonly code: ErrorCode;
  readonly message: string;
}

/** The one error class. Branch on `code`: the wording of `message` may change. */
export class ShardhostError extends Error {
  override readonly name = 'ShardhostError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system error, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** Gives any thrown value a code. `context`, a shard or a file, goes in front of the message. */
export function toShardhostError(error: unknown, context?: string): ShardhostError {
  const prefix = context === undefined ? '' : `${context}: `;
  if (error instanceof ShardhostError) {
    return prefix === '' ? error : new ShardhostError(error.code, prefix + error.message, { cause: error });
  }
  const code = systemCode(error);
  if (code === 'ENOSPC' || code === 'EDQUOT') {
    const advice = 'Free some disk space; writes then resume by themselves';
    return new ShardhostError('NO_SPACE', `${prefix}${messageOf(error)}. ${advice}`, { cause: error });
  }
  return new ShardhostError('IO_ERROR', prefix + messageOf(error), { cause: error });
}

export function toErrorData(error: unknown, context?: string): ErrorData {
  const { code, message } = toShardhostError(error, context);
  return { code, message };
}

export function fromErrorData(data: ErrorData): ShardhostError {
  return new ShardhostError(data.code, data.message);
}

export function corruption(what: string): ShardhostError {
  return new ShardhostError('CORRUPTION', what);
}

export function unsupported(feature: string): ShardhostError {
  return new ShardhostError('UNSUPPORTED', `${feature}, which shardhost cannot read`);
}

/** For our own bugs. Bad input and bad disks get a coded error instead. */
export function assert(condition: unknown, what: string): asserts condition {
  if (!condition) throw new Error(`shardhost bug: ${what}`);
}
