import type { Environment } from './environment.js';
import { type ShardhostError, toShardhostError } from './errors.js';
import type { CancelTimer } from './io/clock.js';

const FIRST_DELAY_MS = 100;
const LONGEST_DELAY_MS = 5000;

/** The failure of some background work, and the timer that will try it again. */
export class Setback {
  error: ShardhostError | undefined = undefined;
  private delayMs = FIRST_DELAY_MS;
  private cancelTimer: CancelTimer | undefined = undefined;

  constructor(
    private readonly work: string,
    private readonly env: Pick<Environment, 'clock' | 'observer'>,
    private readonly retry: () => void,
  ) {}

  get isWaiting(): boolean {
    return this.cancelTimer !== undefined;
  }

  record(cause: unknown): ShardhostError {
    const error = toShardhostError(cause, `${this.work} failed`);
    if (error.code !== this.error?.code) this.env.observer.log('error', error.message);
    this.error = error;
    this.stopWaiting();
    this.cancelTimer = this.env.clock.after(this.delayMs, () => {
      this.cancelTimer = undefined;
      this.retry();
    });
    this.delayMs = Math.min(2 * this.delayMs, LONGEST_DELAY_MS);
    return error;
  }

  clear(): void {
    if (this.error !== undefined) this.env.observer.log('info', `${this.work} works again`);
    this.error = undefined;
    this.delayMs = FIRST_DELAY_MS;
  }

  stopWaiting(): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
  }
}
