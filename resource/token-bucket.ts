/** Paces bytes. A taker may run into debt, which the next must wait out, so any size can pass. */
export class TokenBucket {
  private balance = 0;
  private updatedMs: number | undefined = undefined;

  /** Idle time earns at most `burstMs` of the rate, which makes up for late timers and no more. */
  constructor(private readonly burstMs = 50) {}

  /** How long until the next take. `rate` is in bytes a second, and may differ from call to call. */
  waitMs(rate: number, nowMs: number): number {
    const perMs = rate / 1000;
    const earned = (nowMs - (this.updatedMs ?? nowMs)) * perMs;
    this.balance = Number.isFinite(rate) ? Math.min(this.balance + earned, this.burstMs * perMs) : 0;
    this.updatedMs = nowMs;
    // Rounding must not leave a debt too small for a timer to wait out.
    return this.balance > -1e-3 ? 0 : -this.balance / perMs;
  }

  take(bytes: number): void {
    this.balance -= bytes;
  }
}
