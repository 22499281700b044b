import { exitStatusAfter } from './exit-status.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Under npm one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const ECHO_MS = 1000;

/** Turns the first Ctrl-C into a request to stop. A later one exits at once. */
export class Interruption implements Disposable {
  private readonly controller = new AbortController();
  private firstAtMs = 0;
  readonly signal: AbortSignal = this.controller.signal;

  constructor() {
    for (const name of SIGNALS) process.on(name, this.onSignal);
  }

  /** Meaningful once `signal` is aborted. */
  get exitStatus(): number {
    return exitStatusAfter(this.signal.reason);
  }

  [Symbol.dispose](): void {
    for (const name of SIGNALS) process.off(name, this.onSignal);
  }

  private readonly onSignal = (name: NodeJS.Signals): void => {
    if (!this.signal.aborted) {
      this.firstAtMs = performance.now();
      this.controller.abort(name);
    } else if (performance.now() - this.firstAtMs > ECHO_MS) {
      process.exit(this.exitStatus);
    }
  };
}
