import type { Clock } from '../../src/io/clock.js';

/** If no sync has ended for so long, those who wait go ahead, since the slow disk may not be theirs. */
const PATIENCE_MS = 100;

/**
 * Has shards wait for a sync lane before they gather their writes, and not after. The writes that
 * come meanwhile then share the sync, which halves the syncs when lanes are short.
 */
export class SyncLine {
  private syncing = 0;
  private ended = 0;
  private isWatching = false;
  private readonly waiting: (() => void)[] = [];

  constructor(
    private readonly lanes: number,
    private readonly clock: Clock,
  ) {}

  /** One more than there are lanes is let in, so that none of them idles. */
  get isFull(): boolean {
    return this.syncing > this.lanes;
  }

  get hasWaiters(): boolean {
    return this.waiting.length > 0;
  }

  /** Resolves when the shard is to gather its writes, whatever `isFull` then says. */
  wait(): Promise<void> {
    if (!this.isWatching) this.watch();
    return new Promise((resolve) => this.waiting.push(resolve));
  }

  /** `sync` must not reject. */
  async during(sync: Promise<void>): Promise<void> {
    this.syncing++;
    await sync;
    this.syncing--;
    this.ended++;
    // Usually one. More, if one that was let in had nothing to sync after all.
    for (let room = Math.max(1, this.lanes - this.syncing); room > 0; room--) this.waiting.shift()?.();
  }

  private watch(): void {
    const { ended } = this;
    this.isWatching = true;
    this.clock.after(PATIENCE_MS, () => {
      if (this.ended === ended) for (const resolve of this.waiting.splice(0)) resolve();
      this.isWatching = false;
      if (this.waiting.length > 0) this.watch();
    });
  }
}
