import { Region } from '../../src/bytes/region.js';

// A ring carries records one way between two threads. Positions count bytes and wrap at 2³².
//
//   control   write position, read position, each on its own cache line, and two flags
//   record    u32 length ‖ u8 op ‖ u16 flags ‖ u8 unused ‖ u32 call ‖ u32 shard ‖ u32 argument ‖ body
//
// The length includes the header. Records start at multiples of 8 and never wrap: a `SKIP` fills the
// end. A record too large for the ring travels on a message port, and a `BESIDE` keeps its place.

export const RING_BYTES = 1024 * 1024;
export const MAX_RING_RECORD_BYTES = RING_BYTES / 4;
export const RECORD_HEADER_BYTES = 20;
export const OP_AT = 4;
export const FLAGS_AT = 5;
export const CALL_AT = 8;
export const SHARD_AT = 12;
export const ARGUMENT_AT = 16;

export const SKIP = 255;
export const BESIDE = 254;

const CONTROL_BYTES = 256;
const WRITE_POSITION = 0;
const READ_POSITION = 16;
const IS_READER_ASLEEP = 32;
const IS_WRITER_BLOCKED = 48;

export function spanOf(length: number): number {
  return (length + 7) & ~7;
}

export class Ring {
  readonly data: Region;
  private readonly control: Int32Array;

  constructor(readonly memory = new SharedArrayBuffer(CONTROL_BYTES + RING_BYTES)) {
    this.control = new Int32Array(memory, 0, CONTROL_BYTES / 4);
    this.data = new Region(memory, CONTROL_BYTES);
  }

  get writePosition(): number {
    return Atomics.load(this.control, WRITE_POSITION);
  }

  get readPosition(): number {
    return Atomics.load(this.control, READ_POSITION);
  }

  publish(position: number): void {
    Atomics.store(this.control, WRITE_POSITION, position);
  }

  /** Returns whether the writer is waiting for the space. */
  release(position: number): boolean {
    Atomics.store(this.control, READ_POSITION, position);
    return Atomics.load(this.control, IS_WRITER_BLOCKED) === 1;
  }

  setWriterBlocked(isBlocked: boolean): void {
    Atomics.store(this.control, IS_WRITER_BLOCKED, Number(isBlocked));
  }

  /** Costs a system call only if the reader is asleep. */
  wakeReader(): void {
    if (Atomics.load(this.control, IS_READER_ASLEEP) === 0) return;
    Atomics.store(this.control, IS_READER_ASLEEP, 0);
    Atomics.notify(this.control, IS_READER_ASLEEP);
  }

  /** Resolves at `wakeReader`. `hasWork` is asked after the flag is up, so no wake-up is missed. */
  sleep(hasWork: () => boolean): Promise<unknown> | undefined {
    Atomics.store(this.control, IS_READER_ASLEEP, 1);
    if (hasWork()) {
      Atomics.store(this.control, IS_READER_ASLEEP, 0);
      return undefined;
    }
    const wait = Atomics.waitAsync(this.control, IS_READER_ASLEEP, 1);
    return wait.async ? wait.value : undefined;
  }
}
