import { setImmediate } from 'node:timers/promises';
import { inLanes } from './lanes.js';

/** Does one operation, whose latency counts from `dueMs` on `performance.now()`. It must not reject. */
export type Operation = (dueMs: number) => Promise<void>;

/** Calls an operation over and over, from when it is made until it is stopped. */
export interface Driver {
  /** Waits for the calls in flight, and gives the number that were held back and never made. */
  stop(): Promise<number>;
}

/** Calls that resolve without I/O would otherwise keep timers and signals waiting for ever. */
const CALLS_PER_TURN = 256;

/** Keeps `concurrency` calls in flight. */
export function driveConcurrently(concurrency: number, operation: Operation): Driver {
  let stopped = false;
  const finished = inLanes(concurrency, async () => {
    for (let calls = 0; !stopped; calls++) {
      await operation(performance.now());
      if (calls % CALLS_PER_TURN === 0) await setImmediate();
    }
  });
  return {
    async stop(): Promise<number> {
      stopped = true;
      await finished;
      return 0;
    },
  };
}

export interface Arrivals {
  readonly perSecond: number;
  /** Calls past this many are held back, and keep the time at which they were due. */
  readonly maxInFlight: number;
  /** The part of an interval, from 0 to 1, that passes before the first call. */
  readonly phase: number;
}

/** Makes evenly spaced calls, whether or not the earlier ones have finished. */
export function driveAtRate({ perSecond, maxInFlight, phase }: Arrivals, operation: Operation): Driver {
  const intervalMs = 1000 / perSecond;
  const firstDueMs = performance.now() + phase * intervalMs;
  const inFlight = new Set<Promise<unknown>>();
  let made = 0;
  let heldBack = 0;
  let timer = setTimeout(makeDueCalls, phase * intervalMs);

  function makeDueCalls(): void {
    const due = Math.floor((performance.now() - firstDueMs) / intervalMs) + 1;
    while (made < due && inFlight.size < maxInFlight) {
      const call: Promise<unknown> = operation(firstDueMs + made++ * intervalMs).then(() =>
        inFlight.delete(call),
      );
      inFlight.add(call);
    }
    heldBack = due - made;
    timer = setTimeout(makeDueCalls, Math.max(1, firstDueMs + made * intervalMs - performance.now()));
  }

  return {
    async stop(): Promise<number> {
      clearTimeout(timer);
      await Promise.all(inFlight);
      return heldBack;
    },
  };
}
