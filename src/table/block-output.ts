import { ByteWriter } from '../bytes/byte-writer.js';
import type { Slice } from '../bytes/region.js';
import type { Kernels } from '../kernels/kernels.js';
import { UNCOMPRESSED } from './compression.js';
import { writeFooter } from './footer.js';
import { type BlockHandle, TRAILER_BYTES, writeStoredBlock } from './stored-block.js';

/** Takes the next bytes of the file, which are borrowed for the call. */
export type TableSink = (bytes: Slice, position: number) => void;

const WRITE_BYTES = 56 * 1024;

/** Stores the blocks of one table after another, and hands them on in large writes. */
export class BlockOutput {
  private written = 0;
  private readonly out = new ByteWriter();

  constructor(
    private readonly kernels: Kernels,
    private readonly sink: TableSink,
  ) {}

  get size(): number {
    return this.written + this.out.length;
  }

  write(block: Slice, compression = UNCOMPRESSED, dictionary: Slice | undefined = undefined): BlockHandle {
    const offset = this.size;
    writeStoredBlock(this.out, block, compression, this.kernels, dictionary);
    const size = this.size - offset - TRAILER_BYTES;
    if (this.out.length >= WRITE_BYTES) this.drain();
    return { offset, size };
  }

  /** Returns the table's size. The next block is at position 0. */
  finish(metaindex: BlockHandle, index: BlockHandle): number {
    writeFooter(this.out, metaindex, index);
    this.drain();
    const size = this.written;
    this.written = 0;
    return size;
  }

  private drain(): void {
    this.sink(this.out.contents(), this.written);
    this.written += this.out.length;
    this.out.reset();
  }
}
