import { compareSlices, Slice } from '../bytes/region.js';
import type { Family } from '../family.js';
import type { Kernels } from '../kernels/kernels.js';
import { findTable } from '../key-range.js';
import { hashForMemtable } from '../memtable/key-index.js';
import type { Memtable } from '../memtable/memtable.js';
import { warmNode } from '../memtable/node.js';
import { warmRestarts } from '../table/block.js';
import { type BloomShape, LINE_BYTES, lineMayContain, lineOf } from '../table/bloom.js';
import type { CachedBlocks } from '../table/cached-blocks.js';
import { findSlot } from '../table/index-page.js';
import type { Table } from '../table/table.js';
import { LINES_PER_FILTER_PAGE, type TableLayout } from '../table/table-layout.js';

/** About as many loads as a processor keeps in flight. */
export const FORESEEN_GETS = 32;
/** Fewer gets gain less from overlapping than it costs to look twice. */
const MIN_GETS = 3;
const NO_KEY = new Slice();

/** A get that is about to be served, and the cached block that it needs next. */
class Probe {
  key = NO_KEY;
  family: Family | undefined = undefined;
  memtableHash = 0;
  hashLow = 0;
  hashHigh = 0;
  nextRun = 0;
  blocks: CachedBlocks | undefined = undefined;
  layout: TableLayout | undefined = undefined;
  needs: 'filter' | 'index' | 'data' | 'restarts' | 'nothing' = 'nothing';
  number = 0;
  /** Where in that block it will look first. */
  at = 0;

  aim(needs: Probe['needs'], number: number, at: number): void {
    this.needs = needs;
    this.number = number;
    this.at = at;
  }
}

/**
 * Goes ahead of several gets, and brings what they will read into the processor's cache. Most of a
 * get's time is spent waiting for memory, one load after another, and here those waits overlap.
 *
 * It is only a hint: it reads no file, takes no lock, counts no hit and gives no result.
 */
export class Lookahead {
  private readonly probes = Array.from({ length: FORESEEN_GETS }, () => new Probe());
  private count = 0;
  private readonly block = new Slice();
  /** What was loaded goes here, or the compiler would drop the loads. */
  loaded = 0;

  constructor(private readonly kernels: Kernels) {}

  /** `run` must follow in the same step of the thread. */
  add(family: Family, key: Slice): void {
    const probe = this.probes[this.count];
    probe.family = family;
    probe.key = key;
    if (++this.count === FORESEEN_GETS) this.run();
  }

  run(): void {
    const { probes, count } = this;
    if (count >= MIN_GETS) {
      this.loadSlots();
      for (let index = 0; index < count; index++) this.begin(probes[index]);
      this.followTables();
    }
    for (let index = 0; index < count; index++) {
      const probe = probes[index];
      probe.key = NO_KEY;
      probe.family = undefined;
      probe.blocks = undefined;
      probe.layout = undefined;
    }
    this.count = 0;
  }

  private loadSlots(): void {
    for (let index = 0; index < this.count; index++) {
      const probe = this.probes[index];
      probe.memtableHash = hashForMemtable(probe.key);
      this.loaded ^= probe.family?.active?.index.warm(probe.memtableHash) ?? 0;
    }
  }

  /** Returns whether the get is likely to end there. */
  private tryMemtable({ index }: Memtable, hash: number): boolean {
    if (!index.mayContain(hash)) return false;
    if (index.found !== 0) this.loaded ^= warmNode(index.segments, index.found);
    return true;
  }

  private begin(probe: Probe): void {
    const { key, memtableHash } = probe;
    const { active, sealed, tree } = probe.family as Family;
    probe.needs = 'nothing';
    if (active !== undefined && this.tryMemtable(active, memtableHash)) return;
    for (let index = sealed.length - 1; index >= 0; index--)
      if (this.tryMemtable(sealed[index], memtableHash)) return;
    if (tree.runs.length === 0) return;
    this.kernels.hashKey(key.region.view, key.start, key.length);
    probe.hashLow = this.kernels.hashLow;
    probe.hashHigh = this.kernels.hashHigh;
    probe.nextRun = 0;
    this.aimAtNextTable(probe);
  }

  private followTables(): void {
    const { probes, count } = this;
    try {
      while (this.loadBlocks() > 0) {
        for (let index = 0; index < count; index++)
          if (probes[index].needs !== 'nothing') this.step(probes[index]);
      }
    } catch (error) {
      // The blocks are not pinned. Another thread may have reused one, whose bytes then lead anywhere.
      if (!(error instanceof RangeError)) throw error;
    }
  }

  /** No branch here depends on what is loaded, so the processor runs ahead. Returns how many gets go on. */
  private loadBlocks(): number {
    const { probes, count } = this;
    let going = 0;
    let loaded = 0;
    for (let index = 0; index < count; index++) {
      const { needs, blocks, number, at } = probes[index];
      if (needs === 'nothing') continue;
      loaded ^= (blocks as CachedBlocks).warm(number, at);
      going++;
    }
    this.loaded = loaded;
    return going;
  }

  private step(probe: Probe): void {
    const { block } = this;
    const { needs, key } = probe;
    const layout = probe.layout as TableLayout;
    probe.needs = 'nothing';
    if (!probe.blocks?.peek(probe.number, block)) return;
    if (needs === 'filter') {
      const { probes } = layout.bloom as BloomShape;
      if (lineMayContain(block.region.view, block.start + probe.at, probe.hashHigh, probes))
        this.aimAtIndex(probe, layout);
      else this.aimAtNextTable(probe);
    } else if (needs === 'index') {
      const { firstBlock } = layout.indexPages[probe.number - layout.firstIndexNumber];
      probe.aim('data', layout.firstDataNumber + firstBlock + findSlot(block, key), 0);
    } else if (needs === 'data') probe.aim('restarts', probe.number, block.length - 1);
    else this.loaded ^= warmRestarts(block);
  }

  /** It gives up at a table that is closed, or whose filter or index is of a rarer kind. */
  private aimAtNextTable(probe: Probe): void {
    const { key } = probe;
    const { runs } = (probe.family as Family).tree;
    while (probe.nextRun < runs.length) {
      const run: readonly Table[] = runs[probe.nextRun++];
      const index = findTable(run, key);
      if (index === run.length || compareSlices(run[index].smallestKey, key) > 0) continue;
      const layout = run[index].loadedLayout;
      if (layout?.bloom === undefined || !layout.properties.filtersWholeKeys) return;
      probe.blocks = run[index].cached;
      probe.layout = layout;
      const line = lineOf(probe.hashLow, layout.bloom.lines);
      probe.aim('filter', (line / LINES_PER_FILTER_PAGE) | 0, (line % LINES_PER_FILTER_PAGE) * LINE_BYTES);
      return;
    }
  }

  private aimAtIndex(probe: Probe, layout: TableLayout): void {
    const page = findSlot(layout.pageKeys, probe.key);
    if (page < layout.indexPages.length) probe.aim('index', layout.firstIndexNumber + page, 0);
  }
}
