import { ByteWriter } from '../bytes/byte-writer.js';
import { compareSlices, Slice } from '../bytes/region.js';
import type { Kernels } from '../kernels/kernels.js';
import type { BlockOutput } from './block-output.js';
import { BlockQueue } from './block-queue.js';
import { BloomBuilder, LINE_BYTES } from './bloom.js';
import { writePartitions } from './index-builder.js';
import { PAGE_BYTES } from './index-page.js';
import type { BlockHandle } from './stored-block.js';
import type { TableFormat } from './table-format.js';

/** With the bytes that end a filter, a partition fits a page of the cache. */
const PARTITION_BITS = 8 * (PAGE_BYTES - LINE_BYTES);

/** A table's Bloom filter, over its keys and their prefixes, whole or in partitions. */
export class FilterBuilder {
  private readonly bloom: BloomBuilder;
  private readonly prefixLength: number;
  private readonly partitions: BlockQueue | undefined;
  /** It leaves room for a key's two hashes. */
  private readonly hashesPerPartition: number;
  private readonly prefix = new Slice();
  /** Empty until the table has a key with a prefix. */
  private readonly lastPrefix = new ByteWriter();
  private readonly bits = new ByteWriter();

  constructor(format: TableFormat, kernels: Kernels) {
    this.bloom = new BloomBuilder(format.bloomBitsPerKey, kernels);
    this.prefixLength = format.prefixLength;
    this.partitions = format.partitioned ? new BlockQueue() : undefined;
    this.hashesPerPartition = Math.floor(PARTITION_BITS / format.bloomBitsPerKey) - 1;
  }

  /** Once for each user key. `previous` is the internal key of the entry before it. */
  add(key: Slice, previous: ByteWriter): void {
    const { bloom, partitions, prefixLength, lastPrefix } = this;
    if (partitions !== undefined && bloom.count >= this.hashesPerPartition) {
      partitions.add(bloom.finish(this.bits), previous.contents());
      // Its keys may go on here, and RocksDB asks this partition when it seeks back from just past them.
      if (lastPrefix.length > 0) bloom.add(lastPrefix.contents());
    }
    bloom.add(key);
    if (prefixLength > 0 && key.length >= prefixLength) {
      const prefix = this.prefix.set(key.region, key.start, prefixLength);
      if (compareSlices(prefix, lastPrefix.contents()) !== 0)
        bloom.add(lastPrefix.reset().slice(prefix).contents());
      prefix.clear();
    }
  }

  /** `last` is the table's last internal key. */
  finish(last: Slice, output: BlockOutput): BlockHandle {
    const filter = this.bloom.finish(this.bits);
    this.lastPrefix.reset();
    if (this.partitions === undefined) return output.write(filter);
    this.partitions.add(filter, last);
    return writePartitions(this.partitions, output);
  }
}
