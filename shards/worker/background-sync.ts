import type { Clock } from '../../src/io/clock.js';

const DELAY_MS = 1000;

export interface Syncable {
  /** Never rejects. */
  syncLog(): Promise<void>;
}

/** Syncs the logs of `buffered` shards in rounds, one at a time, so that urgent syncs find a lane. */
export class BackgroundSync {
  private dirty = new Set<Syncable>();
  private isScheduled = false;

  constructor(private readonly clock: Clock) {}

  add(log: Syncable): void {
    this.dirty.add(log);
    if (!this.isScheduled) this.schedule();
  }

  private schedule(): void {
    this.isScheduled = true;
    this.clock.after(DELAY_MS, () => void this.round());
  }

  private async round(): Promise<void> {
    const logs = this.dirty;
    this.dirty = new Set();
    for (const log of logs) await log.syncLog();
    this.isScheduled = false;
    if (this.dirty.size > 0) this.schedule();
  }
}
