const RELEASES = 0;
const DEFAULT_LIBUV_THREADS = 4;
const MAX_SYNC_LANES = 16;

/**
 * Workers sync on libuv's threads, which the whole process shares. These lanes, one word each with
 * its holder's thread id, leave one of those threads free for the program around the host.
 */
export class SyncLanes {
  private readonly words: Int32Array;
  private readonly waiting: ((lane: number) => void)[] = [];
  private isDispatching = false;

  constructor(readonly memory: SharedArrayBuffer = SyncLanes.allocate()) {
    this.words = new Int32Array(memory);
  }

  private static allocate(): SharedArrayBuffer {
    const threads = Number(process.env.UV_THREADPOOL_SIZE) || DEFAULT_LIBUV_THREADS;
    return new SharedArrayBuffer(4 * (1 + Math.max(1, Math.min(MAX_SYNC_LANES, Math.floor(threads) - 1))));
  }

  get count(): number {
    return this.words.length - 1;
  }

  async run(thread: number, sync: () => Promise<void>): Promise<void> {
    const lane = (this.waiting.length === 0 && this.tryTake(thread)) || (await this.waitForLane(thread));
    try {
      await sync();
    } finally {
      this.release(lane, thread);
    }
  }

  /** For a thread that has died. */
  releaseAll(thread: number): void {
    for (let lane = 1; lane <= this.count; lane++) this.release(lane, thread);
  }

  /** Returns 0 if none is free. */
  private tryTake(thread: number): number {
    const { words } = this;
    for (let lane = 1; lane < words.length; lane++)
      if (Atomics.compareExchange(words, lane, 0, thread) === 0) return lane;
    return 0;
  }

  private waitForLane(thread: number): Promise<number> {
    return new Promise((resolve) => {
      this.waiting.push(resolve);
      if (!this.isDispatching) void this.dispatch(thread);
    });
  }

  private release(lane: number, thread: number): void {
    Atomics.compareExchange(this.words, lane, thread, 0);
    Atomics.add(this.words, RELEASES, 1);
    Atomics.notify(this.words, RELEASES);
  }

  private async dispatch(thread: number): Promise<void> {
    this.isDispatching = true;
    while (this.waiting.length > 0) {
      const releases = Atomics.load(this.words, RELEASES);
      const lane = this.tryTake(thread);
      if (lane !== 0) this.waiting.shift()?.(lane);
      else await Atomics.waitAsync(this.words, RELEASES, releases).value;
    }
    this.isDispatching = false;
  }
}
