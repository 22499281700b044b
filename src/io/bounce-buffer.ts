declare const WebAssembly: {
  Memory: new (pages: { initial: number; maximum: number }) => { buffer: ArrayBuffer };
};

/** `O_DIRECT` wants the address, the position and the length to be multiples of the device's block size. */
const ALIGNMENT = 4096;
const WASM_PAGE_BYTES = 64 * 1024;
const PAGES = 4;

/** One read call into the start of `into`. Returns the count of bytes. */
export type AlignedRead = (into: Uint8Array, length: number, position: number) => number;

/** Turns a read of any range into aligned ones. One serves a whole thread, since reads are synchronous. */
export class BounceBuffer {
  /** Of the memory that JavaScript can allocate, only WebAssembly's is sure to begin on a page. */
  private readonly bytes = new Uint8Array(new WebAssembly.Memory({ initial: PAGES, maximum: PAGES }).buffer);

  /** As `File.read`. */
  read(source: AlignedRead, into: Uint8Array, start: number, length: number, position: number): number {
    let done = 0;
    while (done < length) {
      const skipped = (position + done) % ALIGNMENT;
      const end = Math.min(skipped + length - done, PAGES * WASM_PAGE_BYTES);
      const count = source(this.bytes, Math.ceil(end / ALIGNMENT) * ALIGNMENT, position + done - skipped);
      if (count <= skipped) break;
      const part = this.bytes.subarray(skipped, Math.min(count, end));
      into.set(part, start + done);
      done += part.length;
    }
    return done;
  }
}
