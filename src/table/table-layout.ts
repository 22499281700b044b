import { ByteReader } from '../bytes/byte-reader.js';
import { ByteWriter } from '../bytes/byte-writer.js';
import { maskedCrc32c } from '../bytes/crc32c.js';
import { compareSlices, Slice } from '../bytes/region.js';
import { corruption, unsupported } from '../errors.js';
import type { Kernels } from '../kernels/kernels.js';
import { entriesLength } from './block.js';
import { parseMetaBlock } from './block-entries.js';
import { type BloomShape, bloomShapeOf, LINE_BYTES } from './bloom.js';
import { FOOTER_BYTES, parseFooter, readHandle } from './footer.js';
import { IndexEntries } from './index-entries.js';
import { IndexPageBuilder, slotBytes } from './index-page.js';
import {
  BYTEWISE_COMPARATOR,
  clearGlobalSequence,
  FILTER_BLOCK,
  PROPERTIES_BLOCK,
  parseProperties,
  RANGE_DELETION_BLOCK,
  refusalOfComparator,
  type TableProperties,
  TIMED_COMPARATOR,
} from './properties.js';
import {
  type BlockHandle,
  type Checksums,
  compressionOf,
  hasGoodChecksum,
  openStoredBlock,
  TRAILER_BYTES,
  UNCOMPRESSED,
} from './stored-block.js';
import type { TableFile } from './table-file.js';

// A table's index and filter are each one block, perhaps of a megabyte. Caching them whole would
// need large free stretches of memory, and each miss would read them again. So they are read and
// checked once, when the table opens, and cut into pages with a checksum each. From then on a page
// is cached, evicted and read again by itself.

const PAGE_BYTES = 4096;
/** Keys that share a prefix grow in a page, by at most the index's restart interval. */
const MAX_PAGE_GROWTH = 256;
export const LINES_PER_FILTER_PAGE = PAGE_BYTES / LINE_BYTES;

/** Where a page's bytes are. */
export interface PageSource {
  readonly block: BlockHandle;
  /** Within the block's contents. */
  readonly start: number;
  readonly length: number;
  /** `undefined` if the block is compressed, so that it must be read whole. */
  readonly checksum: number | undefined;
}

export interface IndexPageSource extends PageSource {
  /** The number of the first data block that the page leads to. */
  readonly firstBlock: number;
}

/** The blocks that describe a table. */
export interface TableHeader {
  readonly checksums: Checksums;
  readonly properties: TableProperties;
  readonly index: BlockHandle;
  readonly filter: BlockHandle | undefined;
  readonly rangeDeletions: BlockHandle | undefined;
}

/** What stays on the heap while a table is open: about a hundredth of its index and filter. */
export interface TableLayout extends TableHeader {
  readonly indexPages: readonly IndexPageSource[];
  /** The last key of each index page, itself in the form of an index page. */
  readonly pageKeys: Slice;
  readonly bloom: BloomShape | undefined;
  readonly filterPages: readonly PageSource[];
}

/** Borrowed from `kernels`. */
export function readBlock(
  file: TableFile,
  handle: BlockHandle,
  checksums: Checksums,
  kernels: Kernels,
): Slice {
  return openStoredBlock(readStored(file, handle, kernels), handle.offset, checksums, kernels);
}

function readStored(file: TableFile, handle: BlockHandle, kernels: Kernels): Slice {
  file.checkRange(handle.offset, handle.size);
  return file.read(handle.offset, handle.size + TRAILER_BYTES, kernels);
}

/** Borrowed from `kernels`. */
export function readPage(file: TableFile, page: PageSource, checksums: Checksums, kernels: Kernels): Slice {
  if (page.checksum === undefined) {
    const block = readBlock(file, page.block, checksums, kernels);
    return block.set(block.region, block.start + page.start, page.length);
  }
  const bytes = file.read(page.block.offset + page.start, page.length, kernels);
  if (maskedCrc32c(bytes.region, bytes.start, bytes.length) !== page.checksum) {
    throw corruption(`the block at offset ${page.block.offset} has changed since it was checked`);
  }
  return bytes;
}

function readProperties(
  file: TableFile,
  handle: BlockHandle,
  checksums: Checksums,
  kernels: Kernels,
): TableProperties {
  const stored = readStored(file, handle, kernels);
  if (!hasGoodChecksum(stored, handle.offset, checksums, kernels)) {
    try {
      clearGlobalSequence(new Slice().set(stored.region, stored.start, handle.size));
    } catch {
      // The block is damaged, and its checksum says so best.
    }
  }
  return parseProperties(openStoredBlock(stored, handle.offset, checksums, kernels));
}

/** `timeBytes` is that of the table's family. Without it, the table may have timestamps or not. */
export function readTableHeader(file: TableFile, kernels: Kernels, timeBytes?: number): TableHeader {
  const footerOffset = file.size - FOOTER_BYTES;
  const footer = parseFooter(file.read(footerOffset, FOOTER_BYTES, kernels), footerOffset, kernels);
  const { checksums } = footer;
  const metaindex = parseMetaBlock(readBlock(file, footer.metaindex, checksums, kernels));
  const handleOf = (name: string): BlockHandle | undefined => {
    const value = metaindex.get(name);
    return value && readHandle(ByteReader.over(value));
  };
  const propertiesHandle = handleOf(PROPERTIES_BLOCK);
  const index = footer.index ?? handleOf('rocksdb.index');
  if (propertiesHandle === undefined || index === undefined) throw corruption('its metaindex is incomplete');
  const properties = readProperties(file, propertiesHandle, checksums, kernels);
  if (timeBytes !== undefined && timeBytes !== properties.timeBytes)
    throw refusalOfComparator(properties.timeBytes > 0 ? TIMED_COMPARATOR : BYTEWISE_COMPARATOR);
  const rangeDeletions = handleOf(RANGE_DELETION_BLOCK);
  if (rangeDeletions === undefined && properties.contents.rangeDeletions > 0)
    throw corruption('its range deletions are missing');
  if (metaindex.has('rocksdb.compression_dict')) throw unsupported('it has a compression dictionary');
  return {
    checksums,
    properties,
    index,
    rangeDeletions,
    filter: properties.filtersWholeKeys ? handleOf(FILTER_BLOCK) : undefined,
  };
}

export function readTableLayout(file: TableFile, kernels: Kernels, timeBytes?: number): TableLayout {
  const header = readTableHeader(file, kernels, timeBytes);
  const { indexPages, pageKeys } = cutIndex(file, header, kernels);
  const { bloom, filterPages } = cutFilter(file, header, kernels);
  const { checksums, properties, index, filter, rangeDeletions } = header;
  return { checksums, properties, index, filter, rangeDeletions, indexPages, pageKeys, bloom, filterPages };
}

/** Reads a block, and gives a way to describe parts of it while it is still at hand. */
function readPaged(
  file: TableFile,
  block: BlockHandle,
  checksums: Checksums,
  kernels: Kernels,
): { contents: Slice; sourceOf(start: number, length: number): PageSource } {
  const stored = readStored(file, block, kernels);
  const isPlain = compressionOf(stored) === UNCOMPRESSED;
  const contents = openStoredBlock(stored, block.offset, checksums, kernels);
  const checksumOf = (start: number, length: number): number | undefined =>
    isPlain ? maskedCrc32c(contents.region, contents.start + start, length) : undefined;
  return {
    contents,
    sourceOf: (start, length) => ({ block, start, length, checksum: checksumOf(start, length) }),
  };
}

function entriesOf(block: Slice): Slice {
  return new Slice().set(block.region, block.start, entriesLength(block));
}

function indexBlocks(file: TableFile, header: TableHeader, kernels: Kernels): BlockHandle[] {
  if (!header.properties.index.isPartitioned) return [header.index];
  const top = readBlock(file, header.index, header.checksums, kernels);
  const entries = new IndexEntries().open(entriesOf(top), header.properties.index);
  const partitions: BlockHandle[] = [];
  for (let end = 0; entries.next(); end = entries.offset + entries.size) {
    if (entries.offset < end) throw corruption('its index partitions overlap');
    partitions.push({ offset: entries.offset, size: entries.size });
  }
  return partitions;
}

function cutIndex(
  file: TableFile,
  header: TableHeader,
  kernels: Kernels,
): Pick<TableLayout, 'indexPages' | 'pageKeys'> {
  const indexPages: IndexPageSource[] = [];
  const pageKeys = new IndexPageBuilder().reset();
  const lastKey = new ByteWriter();
  let blocks = 0;
  let dataEnd = 0;
  for (const handle of indexBlocks(file, header, kernels)) {
    const { contents, sourceOf } = readPaged(file, handle, header.checksums, kernels);
    const all = entriesOf(contents);
    const page = { start: 0, bytes: 0, firstBlock: blocks };
    const endPage = (end: number): void => {
      indexPages.push({ ...sourceOf(page.start, end - page.start), firstBlock: page.firstBlock });
      pageKeys.add(lastKey.contents(), 0, 0);
      Object.assign(page, { start: end, bytes: 0, firstBlock: blocks });
    };
    for (const entries = new IndexEntries().open(all, header.properties.index); entries.next(); blocks++) {
      if (entries.offset < dataEnd) throw corruption('its index lists blocks that overlap');
      file.checkRange(entries.offset, entries.size);
      dataEnd = entries.offset + entries.size + TRAILER_BYTES;
      if (compareSlices(lastKey.contents(), entries.key) > 0) throw corruption('its index is out of order');
      const bytes = slotBytes(entries.key.length);
      if (page.bytes > 0 && page.bytes + bytes >= PAGE_BYTES - 4 && entries.standsAlone)
        endPage(entries.entryOffset);
      page.bytes += bytes;
      if (page.bytes > MAX_PAGE_GROWTH * (entries.entryEnd - page.start))
        throw unsupported(`its index has a restart interval above ${MAX_PAGE_GROWTH}`);
      lastKey.reset().slice(entries.key);
    }
    if (page.bytes > 0) endPage(all.length);
  }
  // A footer of version 5 has no checksum, so its index handle could name another good block.
  if (blocks !== header.properties.dataBlocks) throw corruption('its index does not list all of its blocks');
  return { indexPages, pageKeys: Slice.over(pageKeys.finish().copy()) };
}

function cutFilter(
  file: TableFile,
  header: TableHeader,
  kernels: Kernels,
): Pick<TableLayout, 'bloom' | 'filterPages'> {
  if (header.filter === undefined) return { bloom: undefined, filterPages: [] };
  const { contents, sourceOf } = readPaged(file, header.filter, header.checksums, kernels);
  const bloom = bloomShapeOf(contents);
  const filterPages: PageSource[] = [];
  const bytes = (bloom?.lines ?? 0) * LINE_BYTES;
  for (let start = 0; start < bytes; start += PAGE_BYTES) {
    filterPages.push(sourceOf(start, Math.min(PAGE_BYTES, bytes - start)));
  }
  return { bloom, filterPages };
}
