import type { CancelTimer, Clock } from '../../src/io/clock.js';

/** The longest that a shard waits for other shards' syncs. Those that outlast it are not waited for again. */
const PATIENCE_MS = 2;
export const NO_WAVE = -1;

/**
 * Keeps the syncs of busy shards in step. A shard that synced again at once would leave out the callers
 * that it has just answered, so its groups would be half as large, and a sync costs far more CPU than a
 * write. Instead it lets the syncs that are under way end first, and then all start together.
 */
export class SyncWaves {
  private wave = 0;
  private running = 0;
  private readonly waiting: (() => void)[] = [];
  private cancelTimer: CancelTimer | undefined = undefined;

  constructor(private readonly clock: Clock) {}

  /** For a sync that begins. Its wave goes to `leave` when it ends. */
  join(): number {
    this.running++;
    return this.wave;
  }

  leave(wave: number): void {
    if (wave === this.wave && --this.running === 0) this.next();
  }

  isUnderWay(wave: number): boolean {
    return wave === this.wave;
  }

  /** Resolves when the wave under way has ended. */
  wait(): Promise<void> {
    this.cancelTimer ??= this.clock.after(PATIENCE_MS, this.next);
    return new Promise((resolve) => this.waiting.push(resolve));
  }

  private readonly next = (): void => {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    this.wave = (this.wave + 1) & 0x3fff_ffff;
    this.running = 0;
    for (const resolve of this.waiting.splice(0)) resolve();
  };
}
