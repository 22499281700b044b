import { ByteReader } from '../bytes/byte-reader.js';
import { maskedCrc32c } from '../bytes/crc32c.js';
import { Slice } from '../bytes/region.js';
import { corruption, unsupported } from '../errors.js';
import type { Kernels } from '../kernels/kernels.js';
import { parseMetaBlock } from './block-entries.js';
import { type BloomShape, bloomShapeOf, LINE_BYTES } from './bloom.js';
import { UNCOMPRESSED } from './compression.js';
import { FOOTER_BYTES, parseFooter, readHandle } from './footer.js';
import { entriesOf, IndexCheck, pageOfBlock } from './index-check.js';
import { IndexEntries } from './index-entries.js';
import { IndexPageBuilder, PAGE_BYTES, PAGE_SLOT_BYTES, slotBytes, slotCount } from './index-page.js';
import {
  BYTEWISE_COMPARATOR,
  clearGlobalSequence,
  DICTIONARY_BLOCK,
  FILTER_BLOCK,
  PARTITIONED_FILTER_BLOCK,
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
} from './stored-block.js';
import type { TableFile } from './table-file.js';

// A table's index and filter are each one block, perhaps of a megabyte. Caching them whole would
// need large free stretches of memory, and each miss would read them again. So they are read and
// checked once, when the table opens, and cut into pages with a checksum each. From then on a page
// is cached, evicted and read again by itself. So is a dictionary.
//
// A partitioned index or filter is in pages already. Opening reads only the block that lists them,
// and each is checked whenever it is read.

export const LINES_PER_FILTER_PAGE: number = PAGE_BYTES / LINE_BYTES;
const MAX_DICTIONARY_BYTES = 4 * 1024 * 1024;

const NO_PAGES: readonly PageSource[] = [];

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
  /** Of a partitioned filter, the block that lists the partitions. */
  readonly filter: BlockHandle | undefined;
  readonly isFilterPartitioned: boolean;
  readonly dictionary: BlockHandle | undefined;
  readonly rangeDeletions: BlockHandle | undefined;
}

/** What stays on the heap while a table is open: about a hundredth of its index and filter. */
export interface TableLayout extends TableHeader {
  /** Empty if the index is partitioned. */
  readonly indexPages: readonly IndexPageSource[];
  readonly indexPageCount: number;
  /** The last key of each index page, itself in the form of an index page. A partition has its handle there. */
  readonly pageKeys: Slice;
  /** Of a filter in one block. */
  readonly bloom: BloomShape | undefined;
  readonly filterPages: readonly PageSource[];
  /** The partitions of a filter, in the form of an index page. */
  readonly filterKeys: Slice | undefined;
  readonly dictionaryPages: readonly PageSource[];
  /** In the cache a table's blocks are one series: filter pages from 0, then these three kinds. */
  readonly firstDictionaryNumber: number;
  readonly firstIndexNumber: number;
  readonly firstDataNumber: number;
}

/** Borrowed from `kernels`. */
export function readBlock(
  file: TableFile,
  handle: BlockHandle,
  checksums: Checksums,
  kernels: Kernels,
  dictionary?: Slice,
): Slice {
  return openStoredBlock(readStored(file, handle, kernels), handle.offset, checksums, kernels, dictionary);
}

/** A copy of the dictionary that the table's data blocks need, for a reader that goes without the cache. */
export function readDictionary(file: TableFile, header: TableHeader, kernels: Kernels): Slice | undefined {
  return (
    header.dictionary && Slice.over(readBlock(file, header.dictionary, header.checksums, kernels).copy())
  );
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
  const dictionary = handleOf(DICTIONARY_BLOCK);
  if (dictionary !== undefined) file.checkRange(dictionary.offset, dictionary.size);
  if (dictionary !== undefined && dictionary.size > MAX_DICTIONARY_BYTES)
    throw unsupported(`it has a compression dictionary of over ${MAX_DICTIONARY_BYTES} bytes`);
  const isFilterUsable = properties.filtersWholeKeys || properties.prefixLength > 0;
  const partitionedFilter = handleOf(PARTITIONED_FILTER_BLOCK);
  const filter = isFilterUsable ? (partitionedFilter ?? handleOf(FILTER_BLOCK)) : undefined;
  const isFilterPartitioned = partitionedFilter !== undefined;
  return { checksums, properties, index, filter, isFilterPartitioned, dictionary, rangeDeletions };
}

export function readTableLayout(file: TableFile, kernels: Kernels, timeBytes?: number): TableLayout {
  const header = readTableHeader(file, kernels, timeBytes);
  const { checksums, properties, index, filter, isFilterPartitioned, dictionary, rangeDeletions } = header;
  const { indexPages, pageKeys, dataBlocks } = (properties.index.isPartitioned ? listIndex : cutIndex)(
    file,
    header,
    kernels,
  );
  const { bloom, filterPages } = cutFilter(file, header, kernels);
  const filterKeys =
    filter && isFilterPartitioned ? listPartitions(file, filter, header, kernels) : undefined;
  const dictionaryPages = cutDictionary(file, header, kernels);
  const indexPageCount = slotCount(pageKeys);
  const firstDictionaryNumber = filterKeys === undefined ? filterPages.length : slotCount(filterKeys);
  const firstIndexNumber = firstDictionaryNumber + dictionaryPages.length;
  return {
    checksums,
    properties: dataBlocks === properties.dataBlocks ? properties : { ...properties, dataBlocks },
    index,
    filter,
    isFilterPartitioned,
    dictionary,
    rangeDeletions,
    indexPages,
    indexPageCount,
    pageKeys,
    bloom,
    filterPages,
    filterKeys,
    dictionaryPages,
    firstDictionaryNumber,
    firstIndexNumber,
    firstDataNumber: firstIndexNumber + indexPageCount,
  };
}

/** A block that is at hand, and a way to describe parts of it. */
interface PagedBlock {
  readonly contents: Slice;
  sourceOf(start: number, length: number): PageSource;
}

function readPaged(file: TableFile, block: BlockHandle, checksums: Checksums, kernels: Kernels): PagedBlock {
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

function evenPages({ sourceOf }: PagedBlock, bytes: number): PageSource[] {
  const pages: PageSource[] = [];
  for (let start = 0; start < bytes; start += PAGE_BYTES)
    pages.push(sourceOf(start, Math.min(PAGE_BYTES, bytes - start)));
  return pages;
}

function listPartitions(file: TableFile, top: BlockHandle, header: TableHeader, kernels: Kernels): Slice {
  const block = readBlock(file, top, header.checksums, kernels);
  return Slice.over(pageOfBlock(block, header.properties.index, file, new IndexPageBuilder()).copy());
}

type IndexLayout = Pick<TableLayout, 'indexPages' | 'pageKeys'> & { readonly dataBlocks: number };

/** A compressed block's length, one byte of it, and its trailer. */
const MIN_STORED_BYTES = 2 + TRAILER_BYTES;

function listIndex(file: TableFile, header: TableHeader, kernels: Kernels): IndexLayout {
  const { indexPartitions, dataBlocks } = header.properties;
  const pageKeys = listPartitions(file, header.index, header, kernels);
  if (slotCount(pageKeys) !== indexPartitions)
    throw corruption('its index does not list all of its partitions');
  if (dataBlocks * TRAILER_BYTES > file.size) throw corruption('it counts more blocks than it has room for');
  const mayBeMore = header.dictionary !== undefined && header.checksums.base !== 0;
  return {
    indexPages: [],
    pageKeys,
    dataBlocks: mayBeMore ? Math.floor(file.size / MIN_STORED_BYTES) : dataBlocks,
  };
}

function cutIndex(file: TableFile, header: TableHeader, kernels: Kernels): IndexLayout {
  const indexPages: IndexPageSource[] = [];
  const pageKeys = new IndexPageBuilder().reset();
  const check = new IndexCheck(file);
  const { contents, sourceOf } = readPaged(file, header.index, header.checksums, kernels);
  const all = entriesOf(contents);
  let blocks = 0;
  const page = { start: 0, bytes: 0, firstBlock: 0 };
  const endPage = (end: number): void => {
    const { block, start, length, checksum } = sourceOf(page.start, end - page.start);
    // A spread would give each a hidden class of its own, and slow down every read of them.
    indexPages.push({ block, start, length, checksum, firstBlock: page.firstBlock });
    pageKeys.add(check.lastKey.contents(), 0, 0);
    Object.assign(page, { start: end, bytes: 0, firstBlock: blocks });
  };
  for (const entries = new IndexEntries().open(all, header.properties.index); entries.next(); blocks++) {
    const bytes = slotBytes(entries.key.length);
    if (page.bytes > 0 && page.bytes + bytes >= PAGE_SLOT_BYTES && entries.standsAlone)
      endPage(entries.entryOffset);
    page.bytes += bytes;
    check.pass(entries, page.bytes, page.start);
  }
  if (page.bytes > 0) endPage(all.length);
  // A footer of version 5 has no checksum, so its index handle could name another good block.
  const { dataBlocks, dataBytes } = header.properties;
  if (blocks !== dataBlocks && !(blocks > dataBlocks && check.end === dataBytes))
    throw corruption('its index does not list all of its blocks');
  return { indexPages, pageKeys: Slice.over(pageKeys.finish().copy()), dataBlocks: blocks };
}

function cutFilter(
  file: TableFile,
  header: TableHeader,
  kernels: Kernels,
): Pick<TableLayout, 'bloom' | 'filterPages'> {
  if (header.filter === undefined || header.isFilterPartitioned)
    return { bloom: undefined, filterPages: NO_PAGES };
  const filter = readPaged(file, header.filter, header.checksums, kernels);
  const bloom = bloomShapeOf(filter.contents);
  return { bloom, filterPages: evenPages(filter, (bloom?.lines ?? 0) * LINE_BYTES) };
}

function cutDictionary(file: TableFile, header: TableHeader, kernels: Kernels): readonly PageSource[] {
  if (header.dictionary === undefined) return NO_PAGES;
  const dictionary = readPaged(file, header.dictionary, header.checksums, kernels);
  if (dictionary.contents.length !== header.dictionary.size) throw corruption('its dictionary is compressed');
  return evenPages(dictionary, dictionary.contents.length);
}
