const IS_CANCELLED = 0;
const IS_ASKED_TO_PAUSE = 1;
const GRANT_BYTES = 2;
const RESUMES = 3;
const OPEN_FILES = 4;

/** Shared words between the coordinator and a running job, which polls them. */
export class JobSignals {
  private readonly words: Int32Array;

  constructor(readonly memory = new SharedArrayBuffer(20)) {
    this.words = new Int32Array(memory);
  }

  get isCancelled(): boolean {
    return Atomics.load(this.words, IS_CANCELLED) === 1;
  }

  get isAskedToPause(): boolean {
    return Atomics.load(this.words, IS_ASKED_TO_PAUSE) === 1;
  }

  /** The job pauses to pay whenever it has produced so much. 0 if no rate applies. */
  get grantBytes(): number {
    return Atomics.load(this.words, GRANT_BYTES);
  }

  set grantBytes(bytes: number) {
    Atomics.store(this.words, GRANT_BYTES, bytes);
  }

  /** Kept by the job, so that its descriptors can be taken off the ledger if its thread dies. */
  get openFiles(): number {
    return Atomics.load(this.words, OPEN_FILES);
  }

  countFiles(change: number): void {
    Atomics.add(this.words, OPEN_FILES, change);
  }

  askToPause(): void {
    Atomics.store(this.words, IS_ASKED_TO_PAUSE, 1);
  }

  cancel(): void {
    Atomics.store(this.words, IS_CANCELLED, 1);
  }

  resume(): void {
    Atomics.store(this.words, IS_ASKED_TO_PAUSE, 0);
    Atomics.add(this.words, RESUMES, 1);
    Atomics.notify(this.words, RESUMES);
  }

  /** For the job: sleeps for the shortest time, which lets a waiting thread have the core. */
  nap(): void {
    Atomics.wait(this.words, IS_CANCELLED, 0, 0.001);
  }

  /** For the job: calls `announce`, and resolves once it may go on. Its thread is free meanwhile. */
  async pause(announce: () => void): Promise<void> {
    const resumes = Atomics.load(this.words, RESUMES);
    if (this.isCancelled) return;
    announce();
    await Atomics.waitAsync(this.words, RESUMES, resumes).value;
  }
}
