import { ShardhostError } from '../../src/errors.js';

/** Counts the calls that the host has accepted and not finished, and turns new ones away once it closes. */
export class CallGate {
  isClosed = false;
  private calls = 0;
  private onDrained: (() => void) | undefined = undefined;

  /** `shard` is for the message. */
  check(shard?: string): void {
    if (!this.isClosed) return;
    const prefix = shard === undefined ? '' : `shard ${JSON.stringify(shard)}: `;
    throw new ShardhostError('CLOSED', `${prefix}the host is closed`);
  }

  enter(): void {
    this.calls++;
  }

  leave(): void {
    if (--this.calls === 0) this.onDrained?.();
  }

  /** For a call of several steps, all of which then count as accepted. */
  async during<T>(work: () => Promise<T>): Promise<T> {
    this.enter();
    try {
      return await work();
    } finally {
      this.leave();
    }
  }

  /** Resolves once the accepted calls have finished. */
  close(): Promise<void> {
    this.isClosed = true;
    return new Promise((resolve) => {
      this.onDrained = resolve;
      if (this.calls === 0) resolve();
    });
  }
}
