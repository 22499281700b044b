/** A shard takes so many unanswered calls, or so many bytes of them, before `OVERLOADED`. */
export const MAX_CALLS = 32_768;
export const MAX_BYTES = 32 * 1024 * 1024;

/** The calls of one shard that have no answer yet. */
export class CallLoad {
  calls = 0;
  bytes = 0;
  private waiters: (() => void)[] | undefined = undefined;

  /** The call that passes the byte limit is still taken, so that any one batch gets in. */
  get isFull(): boolean {
    return this.calls >= MAX_CALLS || this.bytes > MAX_BYTES;
  }

  add(bytes: number): void {
    this.calls++;
    this.bytes += bytes;
  }

  remove(bytes: number): void {
    this.calls--;
    this.bytes -= bytes;
    if (this.waiters === undefined || !this.hasRoom) return;
    for (const resolve of this.waiters) resolve();
    this.waiters = undefined;
  }

  /** Resolves once the queue is at most half full. */
  room(): Promise<void> {
    if (this.hasRoom) return Promise.resolve();
    return new Promise((resolve) => {
      this.waiters ??= [];
      this.waiters.push(resolve);
    });
  }

  private get hasRoom(): boolean {
    return this.calls <= MAX_CALLS / 2 && this.bytes <= MAX_BYTES / 2;
  }
}
