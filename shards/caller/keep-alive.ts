/** Keeps the process alive while anything holds it. Our threads and their wake-ups alone do not. */
export class KeepAlive {
  private holds = 0;

  constructor(private readonly handle: { ref(): void; unref(): void }) {
    handle.unref();
  }

  hold(): void {
    if (this.holds++ === 0) this.handle.ref();
  }

  release(): void {
    if (--this.holds === 0) this.handle.unref();
  }

  async during<T>(work: Promise<T>): Promise<T> {
    this.hold();
    try {
      return await work;
    } finally {
      this.release();
    }
  }
}
