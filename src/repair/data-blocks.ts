import { RunningCrc32c } from '../bytes/crc32c.js';
import { Region, Slice } from '../bytes/region.js';
import type { Kernels } from '../kernels/kernels.js';
import { entriesLength } from '../table/block.js';
import { IndexEntries } from '../table/index-entries.js';
import { type BlockHandle, TRAILER_BYTES } from '../table/stored-block.js';
import type { TableFile } from '../table/table-file.js';
import { readBlock, type TableHeader } from '../table/table-layout.js';

const SEARCH_BYTES = 64 * 1024;

export interface IndexedBlock extends BlockHandle {
  /** A user key at or after the block's last, and at or before the next block's first. */
  readonly separator: Slice;
}

/** A table's data blocks as its index lists them. */
export function indexedBlocks(file: TableFile, header: TableHeader, kernels: Kernels): IndexedBlock[] {
  const listedIn = (handle: BlockHandle): IndexedBlock[] => {
    const block = readBlock(file, handle, header.checksums, kernels);
    block.length = entriesLength(block);
    const listed: IndexedBlock[] = [];
    for (const entries = new IndexEntries().open(block, header.properties.index); entries.next(); ) {
      listed.push({ offset: entries.offset, size: entries.size, separator: Slice.over(entries.key.copy()) });
    }
    return listed;
  };
  const top = listedIn(header.index);
  return header.properties.index.isPartitioned ? top.flatMap(listedIn) : top;
}

/**
 * For a table that has lost its index: its blocks from the start, up to the first that is damaged.
 * A block ends where the next four bytes are the CRC32C of all before them. The blocks that follow
 * the data come too.
 */
export function searchedBlocks(file: TableFile): BlockHandle[] {
  const blocks: BlockHandle[] = [];
  const window = Region.allocate(SEARCH_BYTES + TRAILER_BYTES);
  let crc = new RunningCrc32c();
  let offset = 0;
  for (let at = 0; at + TRAILER_BYTES <= file.size; ) {
    const start = at;
    const length = Math.min(window.length, file.size - start);
    file.readInto(new Slice().set(window, 0, length), start);
    for (; at + TRAILER_BYTES <= start + length; at++) {
      if (crc.add(window.bytes[at - start]) !== window.view.getUint32(at - start + 1, true)) continue;
      blocks.push({ offset, size: at - offset });
      offset = at + TRAILER_BYTES;
      at = offset - 1;
      crc = new RunningCrc32c();
    }
  }
  return blocks;
}
