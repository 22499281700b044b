import { setTimeout as sleep } from 'node:timers/promises';
import { ShardhostError } from '../../../src/errors.js';
import { S3Failure } from './s3-failure.js';

const FIRST_PAUSE_MS = 40;
const LONGEST_PAUSE_MS = 4000;

/** The tries of one request. Its time runs from its first failure, so a slow transfer has retries too. */
export class Retries {
  private failures = 0;
  private firstFailureMs = 0;

  constructor(
    private readonly forMs: number,
    private readonly signal: AbortSignal,
  ) {}

  /** Resolves when it is time to try again, or throws what the request ends with. */
  async after(error: unknown): Promise<void> {
    this.signal.throwIfAborted();
    if (!(error instanceof S3Failure && error.mayPass)) throw error;
    const nowMs = performance.now();
    if (this.failures++ === 0) this.firstFailureMs = nowMs;
    const leftMs = this.forMs - (nowMs - this.firstFailureMs);
    if (leftMs <= 0) {
      const tries = this.failures === 1 ? 'the only try' : `the last of ${this.failures} tries`;
      throw new ShardhostError(error.code, `on ${tries}, ${error.message}`);
    }
    // Hosts that failed together must not come back together.
    const ceilingMs = Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** (this.failures - 1));
    const pauseMs = Math.min(leftMs, (ceilingMs * (1 + Math.random())) / 2);
    await sleep(pauseMs, undefined, { signal: this.signal });
  }

  /** After progress, the next failure is a first one again. */
  reset(): void {
    this.failures = 0;
  }
}
