import { ByteWriter } from '../bytes/byte-writer.js';
import { compareBytes, type Slice } from '../bytes/region.js';
import { DELETE, type EntryType, SUFFIX_BYTES, writeSuffix } from '../entry.js';
import { corruption } from '../errors.js';
import type { Kernels } from '../kernels/kernels.js';
import type { TableMeta } from '../manifest/version-edit.js';
import { BlockBuilder } from './block-builder.js';
import { BloomBuilder } from './bloom.js';
import { writeFooter, writeHandle } from './footer.js';
import {
  buildMetaBlock,
  buildProperties,
  FILTER_BLOCK,
  PROPERTIES_BLOCK,
  type TableCounts,
} from './properties.js';
import { type BlockHandle, TRAILER_BYTES, writeStoredBlock } from './stored-block.js';

export interface TableFormat {
  readonly compression: 'lz4' | 'none' | 'snappy' | 'zlib' | 'zstd';
  readonly dictionarySize: number;
  readonly blockSize: number;
  readonly bloomBitsPerKey: number;
  readonly partitioned: boolean;
  readonly prefixLength: number;
  readonly timestamps: boolean;
}

/** Takes the next bytes of the file, which are borrowed for the call. */
export type TableSink = (bytes: Slice, position: number) => void;

export type TableSummary = Omit<TableMeta, 'number' | 'epoch' | 'createdMs'>;

const DATA_RESTART_INTERVAL = 16;
/** A seek steps from a restart through entries, a cache miss each, so large entries restart sooner. */
const DATA_RESTART_BYTES = 384;
const WRITE_BYTES = 56 * 1024;
/** The greatest sequence, which sorts before every entry of its user key. */
const SEPARATOR_SUFFIX = Buffer.from('01ffffffffffffff', 'hex');

function noCounts(): TableCounts {
  return {
    entries: 0,
    deletions: 0,
    rawKeyBytes: 0,
    rawValueBytes: 0,
    dataBlocks: 0,
    dataBytes: 0,
    indexBytes: 0,
    filterBytes: 0,
  };
}

/** Writes block-based tables, one after another, reusing its buffers. Entries must come in order throughout. */
export class TableBuilder {
  private counts = noCounts();
  private written = 0;
  private smallest: Uint8Array = new Uint8Array(0);
  private smallestSequence = 0;
  private largestSequence = 0;

  private readonly data = new BlockBuilder(DATA_RESTART_INTERVAL, DATA_RESTART_BYTES);
  private readonly index = new BlockBuilder(1);
  private readonly bloom: BloomBuilder | undefined;
  private readonly out = new ByteWriter();
  private readonly internalKey = new ByteWriter();
  private readonly separator = new ByteWriter();
  private readonly scratch = new ByteWriter();

  constructor(
    private readonly format: TableFormat,
    private readonly kernels: Kernels,
    private readonly sink: TableSink,
  ) {
    this.bloom = format.bloomBitsPerKey > 0 ? new BloomBuilder(format.bloomBitsPerKey, kernels) : undefined;
  }

  get isEmpty(): boolean {
    return this.counts.entries === 0;
  }

  /** The bytes of the finished blocks. */
  get size(): number {
    return this.written + this.out.length;
  }

  /** Between two tables: the next one's keys need not follow the last one's. */
  forgetOrder(): void {
    this.internalKey.length = 0;
  }

  add(key: Slice, sequence: number, type: EntryType, value: Slice): void {
    const { counts, internalKey } = this;
    // Copied on, the disorder of one damaged table would spread through its level.
    const lastLength = internalKey.length - SUFFIX_BYTES;
    if (
      lastLength > 0 &&
      compareBytes(internalKey.region.view, 0, lastLength, key.region.view, key.start, key.length) > 0
    )
      throw corruption('a table that is being compacted has its keys out of order');
    // A block ends before it would pass the block size, so that cached blocks are all alike.
    if (
      this.data.entries > 0 &&
      this.data.sizeWith(key.length + SUFFIX_BYTES, value.length) > this.format.blockSize
    ) {
      this.endDataBlock(key);
    }
    internalKey.length = 0;
    const suffixAt = internalKey.slice(key).extend(SUFFIX_BYTES);
    writeSuffix(internalKey.region.view, suffixAt, sequence, type);
    this.data.add(internalKey.contents(), value);
    this.bloom?.add(key);

    if (counts.entries === 0) {
      this.smallest = internalKey.contents().copy();
      this.smallestSequence = sequence;
      this.largestSequence = sequence;
    } else if (sequence < this.smallestSequence) this.smallestSequence = sequence;
    else if (sequence > this.largestSequence) this.largestSequence = sequence;
    counts.entries++;
    if (type === DELETE) counts.deletions++;
    counts.rawKeyBytes += internalKey.length;
    counts.rawValueBytes += value.length;
  }

  /** Ends a table that has entries. The next `add` begins another at position 0. */
  finish(): TableSummary {
    const counts = this.counts;
    const largest = this.data.lastKey().copy();
    this.endDataBlock(undefined);
    counts.dataBytes = this.size;

    const metaindex: Record<string, Uint8Array> = {};
    const encode = (handle: BlockHandle): Uint8Array =>
      writeHandle(new ByteWriter(), handle).contents().copy();
    if (this.bloom !== undefined) {
      const filter = this.writeBlock(this.bloom.finish(this.scratch), false);
      counts.filterBytes = filter.size;
      metaindex[FILTER_BLOCK] = encode(filter);
    }
    // Left uncompressed, so that a reader can fetch one part of it.
    const index = this.writeBlock(this.index.finish(), false);
    counts.indexBytes = index.size + TRAILER_BYTES;
    const properties = buildProperties(counts, this.format.compression !== 'none');
    metaindex[PROPERTIES_BLOCK] = encode(this.writeBlock(properties, false));
    writeFooter(this.out, this.writeBlock(buildMetaBlock(metaindex), false), index);
    this.drain();

    const { written: size, smallest, smallestSequence, largestSequence } = this;
    this.index.reset();
    this.counts = noCounts();
    this.written = 0;
    const contents = { entries: counts.entries, garbage: counts.deletions, merges: 0, rangeDeletions: 0 };
    return { size, smallest, largest, smallestSequence, largestSequence, contents };
  }

  private endDataBlock(nextKey: Slice | undefined): void {
    const handle = this.writeBlock(this.data.finish(), this.format.compression === 'lz4');
    const separator = nextKey === undefined ? this.data.lastKey() : this.separatorBefore(nextKey);
    this.index.add(separator, writeHandle(this.scratch.reset(), handle).contents());
    this.data.reset();
    this.counts.dataBlocks++;
  }

  /** The shortest start of the next block's key that sorts after this block, or else its last key. */
  private separatorBefore(nextKey: Slice): Slice {
    const last = this.data.lastKey();
    const limit = Math.min(last.length - SUFFIX_BYTES, nextKey.length);
    let common = 0;
    while (common < limit && last.region.bytes[common] === nextKey.region.bytes[nextKey.start + common])
      common++;
    if (common + 1 >= limit) return last;
    return this.separator
      .reset()
      .range(nextKey.region, nextKey.start, common + 1)
      .bytes(SEPARATOR_SUFFIX)
      .contents();
  }

  private writeBlock(block: Slice, compress: boolean): BlockHandle {
    const offset = this.size;
    writeStoredBlock(this.out, block, compress, this.kernels);
    const size = this.size - offset - TRAILER_BYTES;
    if (this.out.length >= WRITE_BYTES) this.drain();
    return { offset, size };
  }

  private drain(): void {
    this.sink(this.out.contents(), this.written);
    this.written += this.out.length;
    this.out.reset();
  }
}
