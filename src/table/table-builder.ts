import { ByteWriter } from '../bytes/byte-writer.js';
import { compareBytes, compareSlices, type Slice } from '../bytes/region.js';
import {
  compareTimes,
  DELETE,
  type EntryType,
  MAX_TIME,
  MERGE,
  readSequence,
  SUFFIX_BYTES,
  TIME_BYTES,
  TIMED_DELETE,
  timeOf,
  userKeyOf,
  writeSuffix,
} from '../entry.js';
import { corruption } from '../errors.js';
import type { Kernels } from '../kernels/kernels.js';
import type { TableMeta } from '../manifest/version-edit.js';
import type { RangeTombstone } from '../range-tombstones.js';
import { BlockBuilder } from './block-builder.js';
import { BlockOutput, type TableSink } from './block-output.js';
import { DataWriter } from './data-writer.js';
import { FilterBuilder } from './filter-builder.js';
import { writeHandle } from './footer.js';
import { IndexBuilder } from './index-builder.js';
import {
  buildMetaBlock,
  buildProperties,
  DICTIONARY_BLOCK,
  FILTER_BLOCK,
  PARTITIONED_FILTER_BLOCK,
  PROPERTIES_BLOCK,
  RANGE_DELETION_BLOCK,
} from './properties.js';
import { RangeDeletionBuilder } from './range-deletion-block.js';
import { type BlockHandle, TRAILER_BYTES } from './stored-block.js';
import type { TableFormat } from './table-format.js';
import { TableTally } from './table-tally.js';

export type { TableFormat, TableSink };

export type TableSummary = Omit<TableMeta, 'number' | 'epoch' | 'createdMs'>;

const DATA_RESTART_INTERVAL = 16;
/** A seek steps from a restart through entries, a cache miss each, so large entries restart sooner. */
const DATA_RESTART_BYTES = 384;
/** The greatest sequence, which sorts before every entry of its user key. */
const SEPARATOR_SUFFIX = Buffer.from('01ffffffffffffff', 'hex');

function compareInternalKeys(a: Uint8Array, b: Uint8Array, timeBytes: number): number {
  const [left, right] = [userKeyOf(a, timeBytes), userKeyOf(b, timeBytes)];
  const sequenceOf = (key: Slice): number => readSequence(key.region.view, key.length + timeBytes);
  const typeOf = (key: Slice): number => key.region.bytes[key.length + timeBytes];
  return (
    compareSlices(left, right) ||
    (timeBytes > 0 ? compareTimes(left, right) : 0) ||
    sequenceOf(right) - sequenceOf(left) ||
    typeOf(right) - typeOf(left)
  );
}

/** Writes block-based tables, one after another, reusing its buffers. Entries must come in order throughout. */
export class TableBuilder {
  private counts = new TableTally();
  private smallest: Uint8Array = new Uint8Array(0);
  private readonly timeBytes: number;

  private readonly data = new BlockBuilder(DATA_RESTART_INTERVAL, DATA_RESTART_BYTES);
  private readonly output: BlockOutput;
  private readonly dataWriter: DataWriter;
  private readonly index: IndexBuilder;
  private readonly filter: FilterBuilder | undefined;
  private readonly rangeDeletions: RangeDeletionBuilder;
  private readonly internalKey = new ByteWriter();
  private readonly separator = new ByteWriter();

  constructor(
    private readonly format: TableFormat,
    kernels: Kernels,
    sink: TableSink,
  ) {
    this.timeBytes = format.timestamps ? TIME_BYTES : 0;
    this.output = new BlockOutput(kernels, sink);
    this.index = new IndexBuilder(format.partitioned);
    this.dataWriter = new DataWriter(format, kernels, this.output, this.index);
    this.filter = format.bloomBitsPerKey > 0 ? new FilterBuilder(format, kernels) : undefined;
    this.rangeDeletions = new RangeDeletionBuilder(this.timeBytes);
  }

  get isEmpty(): boolean {
    return this.counts.entries === 0;
  }

  /** The bytes of the finished blocks. For those that wait for a dictionary, it is an estimate. */
  get size(): number {
    return this.output.size + this.dataWriter.waitingBytes;
  }

  /** Between two tables: the next one's keys need not follow the last one's. */
  forgetOrder(): void {
    this.internalKey.length = 0;
  }

  /** With timestamps, the key's time follows it in its region. */
  add(key: Slice, sequence: number, type: EntryType, value: Slice): void {
    const { counts, internalKey, timeBytes } = this;
    const lastLength = internalKey.length - SUFFIX_BYTES - timeBytes;
    const order =
      lastLength < 0
        ? -1
        : compareBytes(internalKey.region.view, 0, lastLength, key.region.view, key.start, key.length);
    // Copied on, the disorder of one damaged table would spread through its level.
    if (order > 0) throw corruption('a table that is being compacted has its keys out of order');
    const isOlderVersion = order === 0 && counts.entries > 0;
    // A block ends before it would pass the block size, so that cached blocks are all alike.
    if (
      this.data.entries > 0 &&
      this.data.sizeWith(key.length + timeBytes + SUFFIX_BYTES, value.length) > this.format.blockSize
    ) {
      this.endDataBlock(key);
    }
    if (!isOlderVersion) this.filter?.add(key, internalKey);
    internalKey.length = 0;
    const suffixAt = internalKey.range(key.region, key.start, key.length + timeBytes).extend(SUFFIX_BYTES);
    writeSuffix(
      internalKey.region.view,
      suffixAt,
      sequence,
      type === DELETE && timeBytes > 0 ? TIMED_DELETE : type,
    );
    this.data.add(internalKey.contents(), value);

    if (counts.entries === 0) this.smallest = internalKey.contents().copy();
    counts.addEntry(sequence, internalKey.length, value.length);
    if (timeBytes > 0) counts.addTime(timeOf(key));
    if (type === DELETE) counts.deletions++;
    else if (type === MERGE) counts.merges++;
    if (type === DELETE || isOlderVersion) counts.garbage++;
  }

  /** After the table's last `add`, in any order. It widens the table's bounds. */
  addRangeTombstone(tombstone: RangeTombstone): void {
    const { counts, timeBytes } = this;
    const { start, end, sequence, time } = tombstone;
    this.rangeDeletions.add(tombstone);
    counts.addEntry(sequence, start.length + timeBytes + SUFFIX_BYTES, end.length + timeBytes);
    counts.addTime(time);
    counts.deletions++;
    counts.garbage++;
    counts.rangeDeletions++;
  }

  /** Ends a table that is not empty. The next `add` begins another at position 0. */
  finish(createdMs = 0): TableSummary {
    const { counts, output, format } = this;
    const hasData = this.data.entries > 0;
    const bounds = hasData ? [this.smallest, this.data.lastKey().copy()] : [];
    if (hasData) this.endDataBlock(undefined);
    const dictionary = this.dataWriter.finish();
    counts.dataBytes = output.size;

    const metaindex: Record<string, Uint8Array> = {};
    const list = (name: string, handle: BlockHandle): void => {
      metaindex[name] = writeHandle(new ByteWriter(), handle).contents().copy();
    };
    if (this.filter !== undefined && hasData) {
      list(
        format.partitioned ? PARTITIONED_FILTER_BLOCK : FILTER_BLOCK,
        this.filter.finish(this.data.lastKey(), output),
      );
      counts.filterBytes = output.size - counts.dataBytes - TRAILER_BYTES;
    }
    const index = this.writeIndex();
    if (dictionary !== undefined) list(DICTIONARY_BLOCK, output.write(dictionary));
    if (this.rangeDeletions.count > 0) {
      const { block, smallest, largest } = this.rangeDeletions.finish();
      list(RANGE_DELETION_BLOCK, output.write(block));
      bounds.push(smallest, largest);
      bounds.sort((a, b) => compareInternalKeys(a, b, this.timeBytes));
    }
    list(PROPERTIES_BLOCK, output.write(buildProperties(counts, format, createdMs)));
    const size = output.finish(output.write(buildMetaBlock(metaindex)), index);

    this.counts = new TableTally();
    const { smallestSequence, largestSequence, contents } = counts;
    return {
      size,
      smallest: bounds[0],
      largest: bounds[bounds.length - 1],
      smallestSequence,
      largestSequence,
      contents,
    };
  }

  private writeIndex(): BlockHandle {
    const { counts, output } = this;
    const start = output.size;
    const { handle, partitions } = this.index.finish(output);
    counts.indexBytes = output.size - start;
    counts.indexPartitions = partitions;
    counts.topIndexBytes = handle.size;
    return handle;
  }

  private endDataBlock(nextKey: Slice | undefined): void {
    const separator = nextKey === undefined ? this.data.lastKey() : this.separatorBefore(nextKey);
    this.dataWriter.add(this.data.finish(), separator);
    this.data.reset();
    this.counts.dataBlocks++;
  }

  /** The shortest start of the next block's key that sorts after this block, or else its last key. */
  private separatorBefore(nextKey: Slice): Slice {
    const last = this.data.lastKey();
    const limit = Math.min(last.length - SUFFIX_BYTES - this.timeBytes, nextKey.length);
    let common = 0;
    while (common < limit && last.region.bytes[common] === nextKey.region.bytes[nextKey.start + common])
      common++;
    if (common + 1 >= limit) return last;
    const separator = this.separator.reset().range(nextKey.region, nextKey.start, common + 1);
    if (this.timeBytes > 0) separator.bigUint64(MAX_TIME);
    return separator.bytes(SEPARATOR_SUFFIX).contents();
  }
}
