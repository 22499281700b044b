import { ByteWriter } from '../bytes/byte-writer.js';
import { Slice } from '../bytes/region.js';
import type { Kernels } from '../kernels/kernels.js';
import { UNCOMPRESSED } from './compression.js';
import { writeFooter } from './footer.js';
import { type BlockHandle, TRAILER_BYTES, writeStoredBlock } from './stored-block.js';

/** Takes the next bytes of the file, which are borrowed for the call. */
export type TableSink = (bytes: Slice, position: number) => void;

/**
 * Linux caches a file in pieces as large as its aligned writes. Large pieces halve the cost of writing,
 * and take a fifth off each later read.
 */
const WRITE_BYTES = 256 * 1024;

/** Stores the blocks of one table after another, and hands them on in large writes. */
export class BlockOutput {
  private written = 0;
  private readonly out = new ByteWriter();
  private readonly part = new Slice();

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
    if (this.out.length >= WRITE_BYTES) this.drain(this.out.length & -WRITE_BYTES);
    return { offset, size };
  }

  /** Returns the table's size. The next block is at position 0. */
  finish(metaindex: BlockHandle, index: BlockHandle): number {
    writeFooter(this.out, metaindex, index);
    this.drain(this.out.length);
    const size = this.written;
    this.written = 0;
    return size;
  }

  /** What is left is less than `length`, or nothing. */
  private drain(length: number): void {
    const { out } = this;
    const { region } = out;
    const left = out.length - length;
    this.sink(this.part.set(region, 0, length), this.written);
    this.part.clear();
    this.written += length;
    out.reset().range(region, length, left);
  }
}
