import { messageOf, ShardhostError, systemCode } from '../src/errors.js';
import { EXIT_FAILED, EXIT_USAGE } from './exit-status.js';
import type { TerminalStream } from './streams.js';
import { escapeLines } from './terminal-text.js';

/** An argument that the parser took, and that is wrong all the same. */
export class UsageError extends ShardhostError {
  constructor(message: string) {
    super('INVALID_ARGUMENT', message);
  }
}

/** Prints the error and gives the exit status for it. */
export function reportFailure(error: unknown, stderr: TerminalStream): number {
  // Anything without a code is our bug, and its stack is wanted.
  if (systemCode(error) === undefined) throw error;
  stderr.write(`shardhost: ${escapeLines(messageOf(error))}\n`);
  return error instanceof UsageError || systemCode(error) === 'CONFIG_INVALID' ? EXIT_USAGE : EXIT_FAILED;
}
