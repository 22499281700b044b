import type { Slice } from '../bytes/region.js';
import { isRangeEnd, userKeyOf } from '../entry.js';
import type { BlockCache } from '../environment.js';
import { corruption, type ShardhostError, toShardhostError } from '../errors.js';
import { filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import type { Kernels } from '../kernels/kernels.js';
import type { TableMeta } from '../manifest/version-edit.js';
import { RangeTombstones } from '../range-tombstones.js';
import { LINE_BYTES, lineMayContain, lineOf } from './bloom.js';
import { HeldBlock } from './held-block.js';
import { IndexEntries } from './index-entries.js';
import { IndexPageBuilder } from './index-page.js';
import { clipTombstones, parseRangeDeletions } from './range-deletion-block.js';
import { compressionOf, openStoredBlock, TRAILER_BYTES, UNCOMPRESSED } from './stored-block.js';
import { type OpenTables, type ReadAhead, TableFile } from './table-file.js';
import {
  LINES_PER_FILTER_PAGE,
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
  readonly filterPage = new HeldBlock();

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
}

/** How a read treats the cache. */
export interface CacheUse {
  fill: boolean;
  /** False while a scan finds its place again, which says nothing about a block's worth. */
  isReuse: boolean;
}

/**
 * One live table. In the cache its filter pages come first, then its index pages, then its data
 * blocks, all numbered in one series.
 */
export class Table {
  readonly smallestKey: Slice;
  readonly largestKey: Slice;
  readonly excludesLargest: boolean;
  readonly file: TableFile;
  private readonly cacheId: number;
  private loaded: TableLayout | undefined = undefined;
  private loadedTombstones: RangeTombstones | undefined = undefined;
  /** A bit for each block that may be in the cache. */
  private cached: Uint8Array | undefined = undefined;

  constructor(
    readonly meta: TableMeta,
    private readonly home: TableHome,
  ) {
    this.smallestKey = userKeyOf(meta.smallest, home.timeBytes);
    this.largestKey = userKeyOf(meta.largest, home.timeBytes);
    this.excludesLargest = isRangeEnd(meta.largest);
    this.cacheId = home.cache?.newFileId() ?? 0;
    const path = filePath(home.directory, 'table', meta.number);
    // The layout goes with the descriptor, so the limit on descriptors bounds the heap too.
    this.file = new TableFile(home.fs, path, meta.size, home.openTables, () => {
      this.loaded = undefined;
      this.loadedTombstones = undefined;
    });
  }

  layout(): TableLayout {
    this.file.touch();
    this.loaded ??= readTableLayout(this.file, this.home.tools.kernels, this.home.timeBytes);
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
    return toShardhostError(error, `table ${this.file.path}`);
  }

  /** False only if no key of the table starts with `prefix`. It knows nothing of range deletions. */
  mayContainPrefix(_prefix: Slice, _use: CacheUse): boolean {
    return true;
  }

  /** The hash is that of `key`. It knows nothing of range deletions. */
  mayContain(_key: Slice, hashLow: number, hashHigh: number, use: CacheUse): boolean {
    const { tools } = this.home;
    const held = tools.filterPage;
    try {
      const layout = this.layout();
      const { bloom, filterPages, checksums } = layout;
      if (bloom === undefined) return true;
      const line = lineOf(hashLow, bloom.lines);
      const page = (line / LINES_PER_FILTER_PAGE) | 0;
      if (!this.holdCached(page, held, use)) {
        this.hold(
          layout,
          page,
          readPage(this.file, filterPages[page], checksums, tools.kernels),
          held,
          true,
          true,
        );
      }
      const lineStart = held.bytes.start + (line % LINES_PER_FILTER_PAGE) * LINE_BYTES;
      return lineMayContain(held.bytes.region.view, lineStart, hashHigh, bloom.probes);
    } catch (error) {
      throw this.blame(error);
    } finally {
      held.release();
    }
  }

  holdIndexPage(layout: TableLayout, page: number, held: HeldBlock, use: CacheUse): void {
    const number = layout.filterPages.length + page;
    if (this.holdCached(number, held, use)) return;
    const { kernels, indexEntries: entries, indexPage } = this.home.tools;
    entries.open(
      readPage(this.file, layout.indexPages[page], layout.checksums, kernels),
      layout.properties.index,
    );
    indexPage.reset();
    while (entries.next()) indexPage.add(entries.key, entries.offset, entries.size);
    this.hold(layout, number, indexPage.finish(), held, true, true);
  }

  holdDataBlock(
    layout: TableLayout,
    block: number,
    offset: number,
    size: number,
    held: HeldBlock,
    use: CacheUse,
    readAhead: ReadAhead | undefined,
  ): void {
    const number = layout.filterPages.length + layout.indexPages.length + block;
    if (this.holdCached(number, held, use)) return;
    const { cache, tools } = this.home;
    const { kernels } = tools;
    const length = size + TRAILER_BYTES;
    const kept = cache && this.findCompressed(cache, number, offset, length);
    const stored =
      kept ?? readAhead?.read(this.file, offset, length) ?? this.file.read(offset, length, kernels);
    const isOffered = kept === undefined && use.fill && compressionOf(stored) !== UNCOMPRESSED;
    const contents = openStoredBlock(stored, offset, layout.checksums, kernels);
    // Only now is it known to be sound. Expanding it has left `stored` as it was.
    if (isOffered && cache?.keepCompressed(this.cacheId, number, stored)) this.markCached(layout, number);
    this.hold(layout, number, contents, held, use.fill, false);
  }

  /** Gives back the descriptor and the cached blocks. */
  close(): void {
    this.file.close();
    const cached = this.cached ?? [];
    for (let number = 0; number < cached.length * 8; number++) {
      if (cached[number >> 3] & (1 << (number & 7))) this.home.cache?.erase(this.cacheId, number);
    }
    this.cached = undefined;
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

  /** Borrowed from the kernels. */
  private findCompressed(
    cache: BlockCache,
    number: number,
    offset: number,
    length: number,
  ): Slice | undefined {
    this.file.checkRange(offset, length);
    const stored = this.home.tools.kernels.scratch(length);
    return cache.findCompressed(this.cacheId, number, stored) ? stored : undefined;
  }

  private holdCached(number: number, held: HeldBlock, use: CacheUse): boolean {
    const cache = this.home.cache;
    held.release();
    return (
      cache !== undefined && held.holdPin(cache, cache.pin(this.cacheId, number, held.bytes, use.isReuse))
    );
  }

  private hold(
    layout: TableLayout,
    number: number,
    block: Slice,
    held: HeldBlock,
    fill: boolean,
    isMetadata: boolean,
  ): void {
    const cache = fill ? this.home.cache : undefined;
    if (
      cache !== undefined &&
      held.holdPin(cache, cache.insert(this.cacheId, number, block, held.bytes, isMetadata))
    )
      this.markCached(layout, number);
    else held.holdCopy(block);
  }

  private markCached(layout: TableLayout, number: number): void {
    this.cached ??= newBitmap(layout);
    this.cached[number >> 3] |= 1 << (number & 7);
  }
}

function newBitmap({ filterPages, indexPages, properties }: TableLayout): Uint8Array {
  return new Uint8Array(Math.ceil((filterPages.length + indexPages.length + properties.dataBlocks) / 8));
}
