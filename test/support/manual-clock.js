/** A clock that moves only when it is told to. */
export class ManualClock {
  #nowMs = 0;
  /** In the order in which they fire. */
  #timers = [];

  get timerCount() {
    return this.#timers.length;
  }

  now() {
    return this.#nowMs;
  }

  wallMs() {
    return Date.UTC(2030, 0) + this.#nowMs;
  }

  after(delayMs, callback) {
    const timer = { dueMs: this.#nowMs + Math.max(0, delayMs), callback };
    this.#timers.splice(this.#timers.findLastIndex(({ dueMs }) => dueMs <= timer.dueMs) + 1, 0, timer);
    return () => {
      this.#timers = this.#timers.filter((other) => other !== timer);
    };
  }

  /** Fires each timer at its own time, those set on the way included. */
  advance(ms) {
    const endMs = this.#nowMs + ms;
    while (this.#timers.length > 0 && this.#timers[0].dueMs <= endMs) {
      const { dueMs, callback } = this.#timers.shift();
      this.#nowMs = dueMs;
      callback();
    }
    this.#nowMs = endMs;
  }
}
