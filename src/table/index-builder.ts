import { ByteWriter } from '../bytes/byte-writer.js';
import type { Slice } from '../bytes/region.js';
import { SUFFIX_BYTES } from '../entry.js';
import { BlockBuilder } from './block-builder.js';
import type { BlockOutput } from './block-output.js';
import { BlockQueue } from './block-queue.js';
import { writeHandle } from './footer.js';
import { PAGE_SLOT_BYTES, slotBytes } from './index-page.js';
import type { BlockHandle } from './stored-block.js';

/** Writes the partitions of an index or a filter side by side, and then the block that lists them. */
export function writePartitions(partitions: BlockQueue, output: BlockOutput): BlockHandle {
  const top = new BlockBuilder(1);
  const handle = new ByteWriter();
  partitions.drain((block, key) => top.add(key, writeHandle(handle.reset(), output.write(block)).contents()));
  return output.write(top.finish());
}

/** A table's index. It is left uncompressed, so that a reader can fetch one part of it. */
export class IndexBuilder {
  private readonly block = new BlockBuilder(1);
  private readonly handle = new ByteWriter();
  /** Each becomes one page of the cache. */
  private readonly partitions: BlockQueue | undefined;
  private pageBytes = 0;

  constructor(isPartitioned: boolean) {
    this.partitions = isPartitioned ? new BlockQueue() : undefined;
  }

  add(separator: Slice, handle: BlockHandle): void {
    if (this.partitions !== undefined) {
      const bytes = slotBytes(separator.length - SUFFIX_BYTES);
      if (this.pageBytes + bytes >= PAGE_SLOT_BYTES) this.endPartition(this.partitions);
      this.pageBytes += bytes;
    }
    this.block.add(separator, writeHandle(this.handle.reset(), handle).contents());
  }

  /** An empty index has no partitions, and is then of the plain kind. */
  finish(output: BlockOutput): { handle: BlockHandle; partitions: number } {
    const { partitions, block } = this;
    if (partitions === undefined || block.entries === 0) {
      const handle = output.write(block.finish());
      block.reset();
      return { handle, partitions: 0 };
    }
    this.endPartition(partitions);
    return { partitions: partitions.count, handle: writePartitions(partitions, output) };
  }

  private endPartition(partitions: BlockQueue): void {
    if (this.block.entries > 0) partitions.add(this.block.finish(), this.block.lastKey());
    this.block.reset();
    this.pageBytes = 0;
  }
}
