const FREE = 0;
/** The holder died, and what the lock guards may be half changed. Only a repair may take it. */
const ORPHANED = -1;
const SPINS = 200;
const NAP_MS = 0.05;

/** A lock in one shared word, which holds its holder's id. No thread holds two, except a repair. */
export class SpinLock {
  /** `holder` is positive, and no other thread of the process ever has it. */
  constructor(
    private readonly words: Int32Array,
    private readonly index: number,
    private readonly holder: number,
  ) {}

  acquire(): void {
    for (let tries = 0; !this.tryTakeFrom(FREE); tries++) if (tries >= SPINS) this.nap();
  }

  release(): void {
    Atomics.store(this.words, this.index, FREE);
  }

  /** To be called for every thread that has died, before any repair waits for the lock. */
  orphan(deadHolder: number): void {
    Atomics.compareExchange(this.words, this.index, deadHolder, ORPHANED);
  }

  /** Returns whether the lock was orphaned. */
  acquireForRepair(): boolean {
    for (;;) {
      if (this.tryTakeFrom(FREE)) return false;
      if (this.tryTakeFrom(ORPHANED)) return true;
      this.nap();
    }
  }

  releaseAs(isOrphaned: boolean): void {
    Atomics.store(this.words, this.index, isOrphaned ? ORPHANED : FREE);
  }

  private tryTakeFrom(expected: number): boolean {
    return Atomics.compareExchange(this.words, this.index, expected, this.holder) === expected;
  }

  /** Nobody notifies, which keeps `release` cheap. The holder has lost its core if it comes to this. */
  private nap(): void {
    const holder = Atomics.load(this.words, this.index);
    if (holder !== FREE) Atomics.wait(this.words, this.index, holder, NAP_MS);
  }
}
