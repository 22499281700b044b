import { constants } from 'node:os';

export const EXIT_OK = 0;
export const EXIT_FAILED = 1;
/** Wrong usage, or an invalid configuration or workload. */
export const EXIT_USAGE = 2;

/** What a shell reports for a process that `signal` killed. */
export function exitStatusAfter(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}
