import { toLevelError } from './errors.js';

/** The queue of a shard, which refuses calls while it is full. */
export interface Room {
  readonly isFull: boolean;
  room(): Promise<void>;
}

interface Waiter {
  readonly start: () => void;
  next: Waiter | undefined;
}

/**
 * Level has no way to say "not now", so calls that a shard would refuse wait here, in order. Only the
 * caller bounds the line, as with any Level database.
 */
export class CallLine {
  private first: Waiter | undefined = undefined;
  private last: Waiter | undefined = undefined;
  private isMoving = false;
  /** A call of several steps is under way, which no later call may pass. */
  private isHeld = false;
  private unfinished = 0;
  private onIdle: (() => void) | undefined = undefined;

  constructor(private readonly queue: Room) {}

  /** Whether a call that is made now starts at once, and so needs no copy of its bytes. */
  get isClear(): boolean {
    return this.first === undefined && !this.isHeld && !this.queue.isFull;
  }

  /** `call` must hand its work to the shard before it returns. Errors come out with Level's codes. */
  run<Result>(call: () => Result | Promise<Result>): Promise<Result> {
    const start = (): Promise<Result> => {
      try {
        return Promise.resolve(call());
      } catch (error) {
        return Promise.reject(error);
      }
    };
    return this.track(
      this.isClear ? start() : new Promise<Result>((resolve) => this.join(() => resolve(start()))),
    );
  }

  /** Later calls wait until `steps` has ended. It must make each of its own calls through `step`. */
  runAlone(steps: () => Promise<void>): Promise<void> {
    return this.run(() => {
      this.isHeld = true;
      return steps().finally(() => {
        this.isHeld = false;
        void this.move();
      });
    });
  }

  /** Makes a call that has no place in the line, as soon as the shard takes it. */
  async step<Result>(call: () => Result | Promise<Result>): Promise<Result> {
    while (this.queue.isFull) await this.queue.room();
    return call();
  }

  /** Counts `work` among the calls that `idle` waits for, and gives its error Level's code. */
  track<Result>(work: Promise<Result>): Promise<Result> {
    this.unfinished++;
    return work.then(this.succeeded, this.failed);
  }

  idle(): Promise<void> {
    return new Promise((resolve) => {
      this.onIdle = resolve;
      if (this.unfinished === 0) resolve();
    });
  }

  private readonly succeeded = <Result>(result: Result): Result => {
    if (--this.unfinished === 0) this.onIdle?.();
    return result;
  };

  private readonly failed = (error: unknown): never => {
    throw toLevelError(this.succeeded(error));
  };

  private join(start: () => void): void {
    const waiter: Waiter = { start, next: undefined };
    if (this.last === undefined) this.first = waiter;
    else this.last.next = waiter;
    this.last = waiter;
    void this.move();
  }

  private async move(): Promise<void> {
    if (this.isMoving) return;
    this.isMoving = true;
    while (this.first !== undefined && !this.isHeld) {
      if (this.queue.isFull) {
        await this.queue.room();
        continue;
      }
      const { start, next } = this.first;
      this.first = next;
      if (next === undefined) this.last = undefined;
      start();
    }
    this.isMoving = false;
  }
}
