/** Lets a fixed number of holders in at a time, in the order in which they came. */
export class Turns {
  private readonly waiting = new Set<() => void>();

  constructor(private free: number) {}

  /** Resolves to the function that ends the turn, which must be called once. */
  take(signal?: AbortSignal): Promise<() => void> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const leave = (): void => {
        this.waiting.delete(admit);
        reject(signal?.reason);
      };
      const admit = (): void => {
        this.waiting.delete(admit);
        signal?.removeEventListener('abort', leave);
        this.free--;
        resolve(() => {
          this.free++;
          this.waiting.values().next().value?.();
        });
      };
      if (this.free > 0) return admit();
      this.waiting.add(admit);
      signal?.addEventListener('abort', leave, { once: true });
    });
  }

  async run<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const end = await this.take(signal);
    try {
      return await work();
    } finally {
      end();
    }
  }
}
