import { offsetOf, segmentOf } from '../bytes/address.js';
import type { Region, Slice } from '../bytes/region.js';
import type { ChunkSpace } from './chunk-space.js';

// A search of a skip list waits for memory a dozen times. This index leads from a key's hash to the
// newest node with that hash in one or two, or says that there is none.
//
// A memtable's final size is not known, so the index is small pages that split as they fill. The high
// bits of a hash pick the page, through a directory, and the low bits the slot to probe from.
//
//   page   u32 count ‖ u8 how many high bits its hashes share ‖ u8 is lossy ‖ u16 unused ‖ slots
//   slot   i32 hash ‖ i32 node, or 0 if it is free
//
// A page that cannot split becomes lossy: it takes no new hashes, and so rules none out.

const PAGE_BYTES = 512;
const SLOT_BYTES = 8;
const NODE_AT = 4;
const DEPTH_AT = 4;
const IS_LOSSY_AT = 5;
const SLOTS = PAGE_BYTES / SLOT_BYTES - 1;
const MAX_COUNT = 52;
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

/** From the start of its page. */
function firstSlotOf(hash: number): number {
  return SLOT_BYTES * (1 + (((hash & 1023) * SLOTS) >>> 10));
}

/** Where the slot of `hash` is, or else the free one that it would take. */
function findSlot(view: DataView, page: number, hash: number): number {
  for (let at = firstSlotOf(hash); ; at = at + SLOT_BYTES === PAGE_BYTES ? SLOT_BYTES : at + SLOT_BYTES) {
    if (view.getInt32(page + at + NODE_AT, true) === 0 || view.getInt32(page + at, true) === hash)
      return page + at;
  }
}

export class KeyIndex {
  /** After `mayContain` gave true, the newest node with that hash, or 0 if that is not known. */
  found = 0;
  /** Empty before the first entry, and `undefined` if there was no memory for its page. */
  private directory: number[] | undefined = [];
  private depth = 0;
  private pages = 0;
  private hasLossyPages = false;

  constructor(
    readonly segments: readonly Region[],
    private readonly space: ChunkSpace,
  ) {}

  mayContain(hash: number): boolean {
    this.found = 0;
    if (this.pages === 0) return this.directory === undefined;
    const page = this.pageOf(hash);
    const { view } = this.segments[segmentOf(page)];
    this.found = view.getInt32(findSlot(view, offsetOf(page), hash) + NODE_AT, true);
    return this.found !== 0 || (this.hasLossyPages && view.getUint8(offsetOf(page) + IS_LOSSY_AT) === 1);
  }

  /** Loads the slot of `hash` into the processor's cache. It returns any number. */
  warm(hash: number): number {
    if (this.pages === 0) return 0;
    const page = this.pageOf(hash);
    return this.segments[segmentOf(page)].view.getUint8(offsetOf(page) + firstSlotOf(hash));
  }

  /** It cannot fail. Without memory it leaves searches to do. */
  add(hash: number, node: number): void {
    if (this.pages === 0 && !this.addFirstPage()) return;
    const page = this.pageOf(hash);
    const { view } = this.segments[segmentOf(page)];
    const start = offsetOf(page);
    const slot = findSlot(view, start, hash);
    if (view.getInt32(slot + NODE_AT, true) === 0) {
      const count = view.getInt32(start, true);
      if (count === MAX_COUNT) {
        if (view.getUint8(start + IS_LOSSY_AT) === 0 && this.split(hash)) this.add(hash, node);
        else {
          view.setUint8(start + IS_LOSSY_AT, 1);
          this.hasLossyPages = true;
        }
        return;
      }
      view.setInt32(start, count + 1, true);
      view.setInt32(slot, hash, true);
    }
    view.setInt32(slot + NODE_AT, node, true);
  }

  /** Its memory has been taken back. */
  clear(): void {
    this.directory = [];
    this.depth = 0;
    this.pages = 0;
    this.hasLossyPages = false;
  }

  /** In two steps, since a shift by 32 is one by 0. */
  private placeOf(hash: number): number {
    return (hash >>> 1) >>> (31 - this.depth);
  }

  private pageOf(hash: number): number {
    return (this.directory as number[])[this.placeOf(hash)];
  }

  private takePage(): number {
    const page = this.space.zeroed(this.space.takePacked(PAGE_BYTES), PAGE_BYTES);
    if (page !== 0) this.pages++;
    return page;
  }

  private addFirstPage(): boolean {
    const page = this.directory === undefined ? 0 : this.takePage();
    this.directory = page === 0 ? undefined : [page];
    return page !== 0;
  }

  /** Shares the hashes of a full page between it and a new one. */
  private split(hash: number): boolean {
    const page = this.pageOf(hash);
    const { view } = this.segments[segmentOf(page)];
    const start = offsetOf(page);
    const depth = view.getUint8(start + DEPTH_AT) + 1;
    if (depth > this.depth && !this.doubleDirectory()) return false;
    const upper = this.takePage();
    if (upper === 0) return false;
    const span = 1 << (this.depth - depth);
    const upperPlace = (this.placeOf(hash) & -span) | span;
    this.directory?.fill(upper, upperPlace, upperPlace + span);

    const moving: number[] = [];
    for (let slot = start + SLOT_BYTES; slot < start + PAGE_BYTES; slot += SLOT_BYTES) {
      const node = view.getInt32(slot + NODE_AT, true);
      if (node !== 0) moving.push(view.getInt32(slot, true), node);
    }
    this.space.zeroed(page, PAGE_BYTES);
    view.setUint8(start + DEPTH_AT, depth);
    this.segments[segmentOf(upper)].view.setUint8(offsetOf(upper) + DEPTH_AT, depth);
    for (let index = 0; index < moving.length; index += 2) this.add(moving[index], moving[index + 1]);
    return true;
  }

  private doubleDirectory(): boolean {
    const directory = this.directory as number[];
    if (2 * directory.length > MAX_DIRECTORY_PER_PAGE * this.pages) return false;
    const doubled: number[] = [];
    for (const page of directory) doubled.push(page, page);
    this.directory = doubled;
    this.depth++;
    return true;
  }
}
