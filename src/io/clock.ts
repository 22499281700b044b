export type CancelTimer = () => void;

export interface Clock {
  /** Milliseconds that never run backwards and agree between the threads of a process. */
  now(): number;
  /** Milliseconds since 1970, for what must outlast the process. It may jump either way. */
  wallMs(): number;
  /** The timer does not keep its thread alive. */
  after(delayMs: number, callback: () => void): CancelTimer;
}

const startMs = Number(process.hrtime.bigint()) / 1e6 - performance.now();

export const systemClock: Clock = {
  now: () => startMs + performance.now(),
  wallMs: () => Date.now(),
  after(delayMs: number, callback: () => void): CancelTimer {
    const timer = setTimeout(callback, delayMs).unref();
    return () => clearTimeout(timer);
  },
};
