import { offsetOf, segmentOf } from '../bytes/address.js';
import { compareBytes, type Region, type Slice } from '../bytes/region.js';
import type { ChunkSpace } from './chunk-space.js';
import { keyLengthOf, keyOffsetOf } from './node.js';

// A search of a skip list waits for memory a dozen times, and needs the list in order. This index leads
// to a key's newest node in two, or says in one that there is none.
//
// A memtable's final size is not known, so the index is small pages that split as they fill. The high
// bits of a hash pick the page, through a directory, and the low bits the slot to probe from.
//
//   page   u32 count ‖ u8 how many high bits its hashes share ‖ u8 is lossy ‖ u16 unused ‖ slots
//   slot   i32 hash ‖ i32 node, or 0 if it is free
//
// A page that fills up because it cannot split is lossy: it takes no new keys, and so rules none out.

export const INDEX_PAGE_BYTES = 512;
const SLOT_BYTES = 8;
const NODE_AT = 4;
const DEPTH_AT = 4;
const IS_LOSSY_AT = 5;
const SLOTS = INDEX_PAGE_BYTES / SLOT_BYTES - 1;
/** The slots beyond these tide a page over a shortage of memory. One stays free, to end every probe. */
const SPLIT_COUNT = 48;
const MAX_COUNT = SLOTS - 1;
/** Keys that were chosen for their hashes cannot make the directory larger than this for each page. */
const MAX_DIRECTORY_PER_PAGE = 8;

export function hashForMemtable(key: Slice): number {
  const view = key.region.view;
  const end = key.start + key.length;
  let hash = key.length;
  let at = key.start;
  for (; at + 4 <= end; at += 4) {
    hash = Math.imul(hash ^ view.getInt32(at, true), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  for (; at < end; at++) hash = Math.imul(hash ^ view.getUint8(at), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return hash ^ (hash >>> 13);
}

/** Slots are known by their distance from the start of their page. */
function firstSlotOf(hash: number): number {
  return SLOT_BYTES * (1 + (((hash & 1023) * SLOTS) >>> 10));
}

function slotAfter(slot: number): number {
  return slot + SLOT_BYTES === INDEX_PAGE_BYTES ? SLOT_BYTES : slot + SLOT_BYTES;
}

export class KeyIndex {
  /** Some key has been left out. */
  isLossy = false;
  private directory: number[];
  private depth = 0;
  private pages = 1;

  /** `firstPage` is zeroed. */
  constructor(
    readonly segments: readonly Region[],
    private readonly space: ChunkSpace,
    firstPage: number,
  ) {
    this.directory = [firstPage];
  }

  /** The newest node of `key`, or 0. */
  find(hash: number, key: Slice): number {
    const page = this.pageOf(hash);
    const { view } = this.segments[segmentOf(page)];
    const slot = this.findSlot(view, offsetOf(page), hash, key.region.view, key.start, key.length);
    return view.getInt32(slot + NODE_AT, true);
  }

  /** Whether a key with this hash may be there although `find` does not have it. */
  mayLack(hash: number): boolean {
    if (!this.isLossy) return false;
    const page = this.pageOf(hash);
    return this.segments[segmentOf(page)].view.getUint8(offsetOf(page) + IS_LOSSY_AT) === 1;
  }

  /** Like `find`, without a look at the node, which may therefore have another key. */
  guess(hash: number): number {
    const page = this.pageOf(hash);
    const { view } = this.segments[segmentOf(page)];
    for (let slot = firstSlotOf(hash); ; slot = slotAfter(slot)) {
      const node = view.getInt32(offsetOf(page) + slot + NODE_AT, true);
      if (node === 0 || view.getInt32(offsetOf(page) + slot, true) === hash) return node;
    }
  }

  /** Loads the slot of `hash` into the processor's cache. It returns any number. */
  warm(hash: number): number {
    const page = this.pageOf(hash);
    return this.segments[segmentOf(page)].view.getUint8(offsetOf(page) + firstSlotOf(hash));
  }

  /** Returns the node that was its key's newest until now, or 0. It cannot fail. */
  add(hash: number, node: number): number {
    const page = this.pageOf(hash);
    const { view } = this.segments[segmentOf(page)];
    const start = offsetOf(page);
    const home = this.segments[segmentOf(node)].view;
    const shape = home.getInt32(offsetOf(node), true);
    const slot = this.findSlot(
      view,
      start,
      hash,
      home,
      offsetOf(node) + keyOffsetOf(shape),
      keyLengthOf(shape),
    );
    const older = view.getInt32(slot + NODE_AT, true);
    if (older !== 0) {
      view.setInt32(slot + NODE_AT, node, true);
      return older;
    }
    const count = view.getInt32(start, true);
    if (count === MAX_COUNT) {
      view.setUint8(start + IS_LOSSY_AT, 1);
      this.isLossy = true;
      return 0;
    }
    this.insert(page, hash, node);
    if (count + 1 >= SPLIT_COUNT) this.split(hash);
    return 0;
  }

  /** Where in `view` the key's slot is, or else the free one that it would take. */
  private findSlot(
    view: DataView,
    page: number,
    hash: number,
    key: DataView,
    start: number,
    length: number,
  ): number {
    for (let slot = firstSlotOf(hash); ; slot = slotAfter(slot)) {
      const node = view.getInt32(page + slot + NODE_AT, true);
      if (node === 0) return page + slot;
      if (view.getInt32(page + slot, true) !== hash) continue;
      const home = this.segments[segmentOf(node)].view;
      const shape = home.getInt32(offsetOf(node), true);
      if (
        compareBytes(home, offsetOf(node) + keyOffsetOf(shape), keyLengthOf(shape), key, start, length) === 0
      )
        return page + slot;
    }
  }

  /** For a key that the page lacks, and has room for. */
  private insert(page: number, hash: number, node: number): void {
    const { view } = this.segments[segmentOf(page)];
    const start = offsetOf(page);
    let slot = firstSlotOf(hash);
    while (view.getInt32(start + slot + NODE_AT, true) !== 0) slot = slotAfter(slot);
    view.setInt32(start + slot, hash, true);
    view.setInt32(start + slot + NODE_AT, node, true);
    view.setInt32(start, view.getInt32(start, true) + 1, true);
  }

  /** In two steps, since a shift by 32 is one by 0. */
  private placeOf(hash: number): number {
    return (hash >>> 1) >>> (31 - this.depth);
  }

  private pageOf(hash: number): number {
    return this.directory[this.placeOf(hash)];
  }

  /** Shares the keys of a page between it and a new one, if there is memory for that. */
  private split(hash: number): void {
    const { space } = this;
    const page = this.pageOf(hash);
    const { view } = this.segments[segmentOf(page)];
    const start = offsetOf(page);
    const depth = view.getUint8(start + DEPTH_AT) + 1;
    if (depth > this.depth && !this.doubleDirectory()) return;
    const upper = space.zeroed(
      space.takePacked(INDEX_PAGE_BYTES) || space.take(INDEX_PAGE_BYTES),
      INDEX_PAGE_BYTES,
    );
    if (upper === 0) return;
    this.pages++;
    const span = 1 << (this.depth - depth);
    const upperPlace = (this.placeOf(hash) & -span) | span;
    this.directory.fill(upper, upperPlace, upperPlace + span);

    const moving = new Array<number>(2 * view.getInt32(start, true));
    for (let slot = start + SLOT_BYTES, at = 0; at < moving.length; slot += SLOT_BYTES) {
      if (view.getInt32(slot + NODE_AT, true) === 0) continue;
      moving[at++] = view.getInt32(slot, true);
      moving[at++] = view.getInt32(slot + NODE_AT, true);
    }
    space.zeroed(page, INDEX_PAGE_BYTES);
    view.setUint8(start + DEPTH_AT, depth);
    this.segments[segmentOf(upper)].view.setUint8(offsetOf(upper) + DEPTH_AT, depth);
    for (let at = 0; at < moving.length; at += 2)
      this.insert(this.pageOf(moving[at]), moving[at], moving[at + 1]);
  }

  private doubleDirectory(): boolean {
    if (2 * this.directory.length > MAX_DIRECTORY_PER_PAGE * this.pages) return false;
    const doubled: number[] = [];
    for (const page of this.directory) doubled.push(page, page);
    this.directory = doubled;
    this.depth++;
    return true;
  }
}
