import { ByteWriter } from '../bytes/byte-writer.js';
import { Slice } from '../bytes/region.js';
import type { Kernels } from '../kernels/kernels.js';
import type { BlockOutput } from './block-output.js';
import { BlockQueue } from './block-queue.js';
import { CODECS, compressBlock } from './compression.js';
import type { IndexBuilder } from './index-builder.js';
import type { TableFormat } from './table-format.js';

/** A dictionary is at most this share of the blocks that it is drawn from, or it would not pay. */
const SAMPLED_SHARE = 1 / 16;
const MAX_WAITING_BYTES = 2 * 1024 * 1024;
const PIECE_BYTES = 512;
/** So often, a waiting block is compressed on trial, to tell how large the table is. */
const TRIAL_INTERVAL = 8;

/**
 * Compresses a table's data blocks and lists them in its index. With a dictionary, the first blocks
 * wait until there are enough to draw it from.
 */
export class DataWriter {
  /** About what the waiting blocks will take in the file. */
  waitingBytes = 0;
  private readonly type: number;
  private readonly dictionaryBytes: number;
  private readonly waiting = new BlockQueue();
  private isWaiting: boolean;
  private trialRatio = 1;
  private readonly sample = new ByteWriter();
  private dictionary: Slice | undefined = undefined;

  constructor(
    format: TableFormat,
    private readonly kernels: Kernels,
    private readonly output: BlockOutput,
    private readonly index: IndexBuilder,
  ) {
    const codec = CODECS[format.compression];
    this.type = codec.type;
    this.dictionaryBytes = Math.min(format.dictionarySize, codec.dictionaryBytes);
    this.isWaiting = this.dictionaryBytes > 0;
  }

  add(block: Slice, separator: Slice): void {
    // A block that is larger than the whole queue may be is not copied there.
    if (this.isWaiting && block.length > MAX_WAITING_BYTES) this.endWait();
    if (this.isWaiting) this.keep(block, separator);
    else this.write(block, separator);
  }

  /** Writes what still waits. Returns the table's dictionary, borrowed until the next `add`. */
  finish(): Slice | undefined {
    if (this.isWaiting) this.endWait();
    const dictionary = this.dictionary;
    this.dictionary = undefined;
    this.isWaiting = this.dictionaryBytes > 0;
    return dictionary;
  }

  private write(block: Slice, separator: Slice): void {
    this.index.add(separator, this.output.write(block, this.type, this.dictionary));
  }

  private keep(block: Slice, separator: Slice): void {
    const { waiting } = this;
    if (waiting.count % TRIAL_INTERVAL === 0)
      this.trialRatio = Math.min(
        1,
        compressBlock(block, this.type, this.kernels, undefined).length / block.length,
      );
    this.waitingBytes += Math.ceil(block.length * this.trialRatio);
    waiting.add(block, separator);
    if (waiting.contents.length >= Math.min(this.dictionaryBytes / SAMPLED_SHARE, MAX_WAITING_BYTES))
      this.endWait();
  }

  private endWait(): void {
    this.dictionary = this.drawDictionary(this.waiting.contents);
    this.isWaiting = false;
    this.waitingBytes = 0;
    this.waiting.drain((block, separator) => this.write(block, separator));
  }

  /** Pieces at even distances. It starts as a block does, with a 0, and so never looks like a trained one. */
  private drawDictionary(blocks: Slice): Slice | undefined {
    const bytes = Math.min(this.dictionaryBytes, Math.floor(blocks.length * SAMPLED_SHARE));
    if (bytes === 0 || bytes < Math.min(this.dictionaryBytes, PIECE_BYTES)) return undefined;
    const sample = this.sample.reset();
    while (sample.length < bytes) {
      const start = Math.floor((sample.length / bytes) * blocks.length);
      sample.range(blocks.region, blocks.start + start, Math.min(PIECE_BYTES, bytes - sample.length));
    }
    return new Slice().set(sample.region, 0, bytes);
  }
}
