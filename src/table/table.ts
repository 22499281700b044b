import { compareSlices, type Slice } from '../bytes/region.js';
import { isRangeEnd, userKeyOf } from '../entry.js';
import type { BlockCache } from '../environment.js';
import { corruption, type ShardhostError, toShardhostError } from '../errors.js';
import { filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import type { Kernels } from '../kernels/kernels.js';
import type { TableMeta } from '../manifest/version-edit.js';
import { RangeTombstones } from '../range-tombstones.js';
import { filterMayContain, LINE_BYTES, lineMayContain, lineOf } from './bloom.js';
import { CachedBlocks } from './cached-blocks.js';
import { UNCOMPRESSED } from './compression.js';
import { Dictionaries } from './dictionaries.js';
import { FilterShortcut } from './filter-shortcut.js';
import { HeldBlock } from './held-block.js';
import { pageOfBlock } from './index-check.js';
import { IndexEntries } from './index-entries.js';
import { findSlot, IndexPageBuilder, slotCount, slotHandle, slotKey } from './index-page.js';
import { clipTombstones, parseRangeDeletions } from './range-deletion-block.js';
import { type FetchedRanges, RangeMiss, RemoteTableFile } from './remote-table-file.js';
import { compressionOf, openStoredBlock, TRAILER_BYTES } from './stored-block.js';
import { type OpenTables, type ReadAhead, TableFile } from './table-file.js';
import {
  LINES_PER_FILTER_PAGE,
  type PageSource,
  readBlock,
  readPage,
  readTableHeader,
  readTableLayout,
  type TableHeader,
  type TableLayout,
} from './table-layout.js';

/** What all the tables of a thread share. */
export class TableTools {
  readonly indexEntries = new IndexEntries();
  readonly indexPage = new IndexPageBuilder();
  /** A page of a filter or a dictionary, for the length of one call. */
  readonly page = new HeldBlock();
  readonly dictionaries = new Dictionaries();

  constructor(readonly kernels: Kernels) {}
}

/** Where an engine's tables are, and what reads them. Background jobs go without the cache. */
export interface TableHome {
  readonly fs: FileSystem;
  readonly directory: string;
  readonly cache: BlockCache | undefined;
  readonly tools: TableTools;
  readonly openTables: OpenTables;
  /** `TIME_BYTES` in a family with timestamps, and else 0. */
  readonly timeBytes: number;
  readonly remote?: FetchedRanges | undefined;
}

/** How a read treats the cache. */
export interface CacheUse {
  fill: boolean;
  /** False while a scan finds its place again, which says nothing about a block's worth. */
  isReuse: boolean;
  /** A full cache may turn its data blocks away. */
  readonly isPointRead: boolean;
}

/** One live table. */
export class Table {
  readonly smallestKey: Slice;
  readonly largestKey: Slice;
  readonly excludesLargest: boolean;
  file: TableFile;
  /** It has left its tree, or its engine has closed. */
  isClosed = false;
  readonly cached: CachedBlocks;
  /** For a filter of whole keys in one block, once it has been asked. */
  shortcut: FilterShortcut | undefined = undefined;
  private loaded: TableLayout | undefined = undefined;
  private loadedTombstones: RangeTombstones | undefined = undefined;
  /** Empty once the thread has dropped it. */
  private dictionary: Slice | undefined = undefined;
  /** With a partitioned index, data blocks are numbered as their partitions are first read. */
  private firstBlocks: Int32Array | undefined = undefined;
  private numberedBlocks = 0;

  constructor(
    public meta: TableMeta,
    private readonly home: TableHome,
  ) {
    this.smallestKey = userKeyOf(meta.smallest, home.timeBytes);
    this.largestKey = userKeyOf(meta.largest, home.timeBytes);
    this.excludesLargest = isRangeEnd(meta.largest);
    this.cached = new CachedBlocks(home.cache);
    this.file = this.newFile();
  }

  /** The same bytes are now in another place. Its cached blocks stay. */
  relocate(meta: TableMeta): void {
    this.file.close();
    this.meta = meta;
    this.file = this.newFile();
  }

  layout(): TableLayout {
    this.file.touch();
    if (this.loaded === undefined) {
      this.loaded = readTableLayout(this.file, this.home.tools.kernels, this.home.timeBytes);
      this.cached.count = this.loaded.firstDataNumber + this.loaded.properties.dataBlocks;
    }
    return this.loaded;
  }

  /** Reads the blocks that describe the table, but not its index or filter. */
  header(): TableHeader {
    try {
      return this.loaded ?? readTableHeader(this.file, this.home.tools.kernels, this.home.timeBytes);
    } catch (error) {
      throw this.blame(error);
    }
  }

  /** Clipped to the table's bounds. They stay valid after the table has closed. */
  tombstones(): RangeTombstones {
    try {
      const layout = this.layout();
      this.loadedTombstones ??= this.readTombstones(layout);
      return this.loadedTombstones;
    } catch (error) {
      throw this.blame(error);
    }
  }

  /** Puts the file's name in front of what went wrong while reading it. */
  blame(error: unknown): ShardhostError {
    if (error instanceof RangeMiss) return error;
    const { remote } = this.meta;
    return toShardhostError(
      error,
      `table ${this.file.path}${remote ? ` with ${remote.url}/${remote.key}` : ''}`,
    );
  }

  /** False only if no key of the table starts with `prefix`. It knows nothing of range deletions. */
  mayContainPrefix(prefix: Slice, use: CacheUse): boolean {
    try {
      return this.probePrefix(this.layout(), prefix, use);
    } catch (error) {
      throw this.blame(error);
    } finally {
      this.home.tools.page.release();
    }
  }

  /** The hash is that of `key`. It knows nothing of range deletions. */
  mayContain(key: Slice, hashLow: number, hashHigh: number, use: CacheUse, mayTakeShortcut = true): boolean {
    this.file.touch();
    const answer = mayTakeShortcut ? this.shortcut?.mayContain(hashLow, hashHigh) : undefined;
    if (answer !== undefined) return answer;
    try {
      const layout = this.layout();
      return layout.properties.filtersWholeKeys
        ? this.probe(layout, key, hashLow, hashHigh, use)
        : this.probePrefix(layout, key, use);
    } catch (error) {
      throw this.blame(error);
    } finally {
      this.home.tools.page.release();
    }
  }

  /** See `FilterShortcut.find`. */
  findFilterLine(hashLow: number, epoch: number): number {
    this.file.touch();
    return this.shortcut?.find(hashLow, epoch) ?? 0;
  }

  /** Returns the number of the first data block that the page leads to. */
  holdIndexPage(layout: TableLayout, page: number, held: HeldBlock, use: CacheUse): number {
    const { isPartitioned } = layout.properties.index;
    const number = layout.firstIndexNumber + page;
    if (!this.cached.find(number, held, use.isReuse)) {
      const contents = isPartitioned ? this.readPartition(layout, page) : this.readIndexPage(layout, page);
      this.cached.keep(number, contents, held, true);
    }
    return isPartitioned ? (this.firstBlocks as Int32Array)[page] : layout.indexPages[page].firstBlock;
  }

  /** Gives `held.bytes`, or else a block that is not cached and is borrowed until the thread reads another. */
  findDataBlock(
    layout: TableLayout,
    block: number,
    offset: number,
    size: number,
    held: HeldBlock,
    use: CacheUse,
    readAhead: ReadAhead | undefined,
  ): Slice {
    const { cached, file } = this;
    const number = layout.firstDataNumber + block;
    if (cached.find(number, held, use.isReuse)) return held.bytes;
    const { kernels } = this.home.tools;
    // First, since reading it takes the scratch.
    const dictionary = layout.dictionaryPages.length > 0 ? this.loadDictionary(layout, use) : undefined;
    const length = size + TRAILER_BYTES;
    const kept = this.home.cache && cached.findCompressed(number, kernels.scratch(length));
    const stored = kept ?? readAhead?.read(file, offset, length) ?? file.read(offset, length, kernels);
    const isOffered = kept === undefined && use.fill && compressionOf(stored) !== UNCOMPRESSED;
    const contents = openStoredBlock(stored, offset, layout.checksums, kernels, dictionary);
    // Only now is it known to be sound. Expanding it has left `stored` as it was.
    if (isOffered) cached.keepCompressed(number, stored);
    // A second read from the remote would cost far more than caching a block in vain.
    const mustBeAdmitted = use.isPointRead && this.meta.remote === undefined;
    if (!use.fill || (mustBeAdmitted && !cached.admits(number))) return contents;
    cached.keep(number, contents, held, false);
    return held.bytes;
  }

  /** Gives back the descriptor and the cached blocks. */
  close(): void {
    this.isClosed = true;
    this.file.close();
    this.cached.eraseAll();
  }

  private newFile(): TableFile {
    const { home, meta } = this;
    // The layout goes with the descriptor, so the limit on descriptors bounds the heap too.
    const onClose = (): void => {
      this.loaded = undefined;
      this.loadedTombstones = undefined;
      this.shortcut = undefined;
    };
    return meta.remote === undefined
      ? new TableFile(
          home.fs,
          filePath(home.directory, 'table', meta.number),
          meta.size,
          home.openTables,
          onClose,
        )
      : new RemoteTableFile(home, meta.remote, meta.size, onClose);
  }

  private probePrefix(layout: TableLayout, start: Slice, use: CacheUse): boolean {
    const { prefixLength } = layout.properties;
    if (prefixLength === 0 || start.length < prefixLength) return true;
    const { kernels } = this.home.tools;
    kernels.hashKey(start.region.view, start.start, prefixLength);
    return this.probe(layout, start, kernels.hashLow, kernels.hashHigh, use);
  }

  /** `key` picks the partition. The caller releases the page. */
  private probe(layout: TableLayout, key: Slice, hashLow: number, hashHigh: number, use: CacheUse): boolean {
    const { bloom, filterKeys } = layout;
    if (bloom === undefined) {
      if (filterKeys === undefined || slotCount(filterKeys) === 0) return true;
      return filterMayContain(this.holdFilterPartition(layout, filterKeys, key, use), hashLow, hashHigh);
    }
    const line = lineOf(hashLow, bloom.lines);
    const number = (line / LINES_PER_FILTER_PAGE) | 0;
    const page = this.holdPage(layout, number, layout.filterPages[number], use);
    const { cache, tools } = this.home;
    if (cache !== undefined && tools.page.pin !== 0 && layout.properties.filtersWholeKeys) {
      this.shortcut ??= new FilterShortcut(cache, bloom);
      this.shortcut.remember(number, tools.page.pin);
    }
    const lineStart = page.start + (line % LINES_PER_FILTER_PAGE) * LINE_BYTES;
    return lineMayContain(page.region.view, lineStart, hashHigh, bloom.probes);
  }

  private holdPage(layout: TableLayout, number: number, source: PageSource, use: CacheUse): Slice {
    const { page, kernels } = this.home.tools;
    if (!this.cached.find(number, page, use.isReuse))
      this.cached.keep(number, readPage(this.file, source, layout.checksums, kernels), page, true);
    return page.bytes;
  }

  private holdFilterPartition(layout: TableLayout, filterKeys: Slice, key: Slice, use: CacheUse): Slice {
    const { page, kernels } = this.home.tools;
    const number = Math.min(findSlot(filterKeys, key), slotCount(filterKeys) - 1);
    if (!this.cached.find(number, page, use.isReuse))
      this.cached.keep(
        number,
        readBlock(this.file, slotHandle(filterKeys, number), layout.checksums, kernels),
        page,
        true,
      );
    return page.bytes;
  }

  private readIndexPage(layout: TableLayout, page: number): Slice {
    const { kernels, indexEntries: entries, indexPage } = this.home.tools;
    entries.open(
      readPage(this.file, layout.indexPages[page], layout.checksums, kernels),
      layout.properties.index,
    );
    indexPage.reset();
    while (entries.next()) indexPage.add(entries.key, entries.offset, entries.size);
    return indexPage.finish();
  }

  private readPartition({ pageKeys, checksums, properties }: TableLayout, page: number): Slice {
    const { kernels, indexPage } = this.home.tools;
    const block = readBlock(this.file, slotHandle(pageKeys, page), checksums, kernels);
    const contents = pageOfBlock(block, properties.index, this.file, indexPage);
    const count = slotCount(contents);
    if (count === 0 || compareSlices(slotKey(contents, count - 1), slotKey(pageKeys, page)) !== 0)
      throw corruption('a partition of its index does not end where the index says');
    this.firstBlocks ??= new Int32Array(slotCount(pageKeys)).fill(-1);
    if (this.firstBlocks[page] < 0) {
      if (this.numberedBlocks + count > properties.dataBlocks)
        throw corruption('its index lists too many blocks');
      this.firstBlocks[page] = this.numberedBlocks;
      this.numberedBlocks += count;
    }
    return contents;
  }

  private loadDictionary(layout: TableLayout, use: CacheUse): Slice {
    if (this.dictionary !== undefined && this.dictionary.length > 0) return this.dictionary;
    const { dictionaries, page } = this.home.tools;
    try {
      this.dictionary = dictionaries.assemble(layout.dictionaryPages[0].block.size, (buffer) => {
        for (const [index, source] of layout.dictionaryPages.entries())
          buffer.slice(this.holdPage(layout, layout.firstDictionaryNumber + index, source, use));
      });
      return this.dictionary;
    } finally {
      page.release();
    }
  }

  private readTombstones({ rangeDeletions, checksums, properties }: TableHeader): RangeTombstones {
    if (rangeDeletions === undefined) return new RangeTombstones();
    const block = readBlock(this.file, rangeDeletions, checksums, this.home.tools.kernels);
    const stored = parseRangeDeletions(block, properties.timeBytes);
    if (stored.length < properties.contents.rangeDeletions) throw corruption('it has lost range deletions');
    const sequence = this.meta.largestSequence;
    const sequenced = properties.isExternal
      ? stored.map((tombstone) => ({ ...tombstone, sequence }))
      : stored;
    return new RangeTombstones(clipTombstones(sequenced, this));
  }
}
