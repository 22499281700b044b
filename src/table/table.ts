import type { Slice } from '../bytes/region.js';
import { isRangeEnd, userKeyOf } from '../entry.js';
import type { BlockCache } from '../environment.js';
import { type ShardhostError, toShardhostError } from '../errors.js';
import { filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import type { Kernels } from '../kernels/kernels.js';
import type { TableMeta } from '../manifest/version-edit.js';
import { LINE_BYTES, lineMayContain, lineOf } from './bloom.js';
import { HeldBlock } from './held-block.js';
import { IndexEntries } from './index-entries.js';
import { IndexPageBuilder } from './index-page.js';
import { openStoredBlock, TRAILER_BYTES } from './stored-block.js';
import { type OpenTables, type ReadAhead, TableFile } from './table-file.js';
import { LINES_PER_FILTER_PAGE, readPage, readTableLayout, type TableLayout } from './table-layout.js';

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
    });
  }

  layout(): TableLayout {
    this.file.touch();
    this.loaded ??= readTableLayout(this.file, this.home.tools.kernels);
    return this.loaded;
  }

  /** Puts the file's name in front of what went wrong while reading it. */
  blame(error: unknown): ShardhostError {
    return toShardhostError(error, `table ${this.file.path}`);
  }

  mayContain(hashLow: number, hashHigh: number, use: CacheUse): boolean {
    const { tools } = this.home;
    const held = tools.filterPage;
    try {
      const { bloom, filterPages, checksums } = this.layout();
      if (bloom === undefined) return true;
      const line = lineOf(hashLow, bloom.lines);
      const page = (line / LINES_PER_FILTER_PAGE) | 0;
      if (!this.holdCached(page, held, use)) {
        this.hold(page, readPage(this.file, filterPages[page], checksums, tools.kernels), held, true, true);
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
    this.hold(number, indexPage.finish(), held, true, true);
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
    const { kernels } = this.home.tools;
    const length = size + TRAILER_BYTES;
    const stored = readAhead?.read(this.file, offset, length) ?? this.file.read(offset, length, kernels);
    this.hold(number, openStoredBlock(stored, offset, layout.checksums, kernels), held, use.fill, false);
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

  private holdCached(number: number, held: HeldBlock, use: CacheUse): boolean {
    const cache = this.home.cache;
    held.release();
    return (
      cache !== undefined && held.holdPin(cache, cache.pin(this.cacheId, number, held.bytes, use.isReuse))
    );
  }

  private hold(number: number, block: Slice, held: HeldBlock, fill: boolean, isMetadata: boolean): void {
    const cache = fill ? this.home.cache : undefined;
    if (
      cache !== undefined &&
      held.holdPin(cache, cache.insert(this.cacheId, number, block, held.bytes, isMetadata))
    ) {
      this.cached ??= this.newBitmap();
      this.cached[number >> 3] |= 1 << (number & 7);
    } else held.holdCopy(block);
  }

  private newBitmap(): Uint8Array {
    const { filterPages, indexPages, properties } = this.layout();
    return new Uint8Array(Math.ceil((filterPages.length + indexPages.length + properties.dataBlocks) / 8));
  }
}
