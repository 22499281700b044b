import { ByteWriter } from '../bytes/byte-writer.js';
import type { Prefetcher } from '../bytes/prefetcher.js';
import { compareBytes, copyBytes, Slice } from '../bytes/region.js';
import type { BlockHandle } from './stored-block.js';

// An index is cached as pages of about 4 KiB in this form of our own, which needs no decoding:
//
//   u32 count ‖ u32 length of the stem ‖ the stem, in 56 bytes ‖ count × i32 head ‖ count × slot ‖ user keys
//   slot = f64 offset ‖ u32 size ‖ u32 end of key
//
// The stem is a start that all the keys share, and a key's head is its next four bytes. A search goes by
// the heads, which lie in a few of the processor's cache lines, and looks at a key only on a tie.

export const PAGE_BYTES = 4096;
const STEM_LENGTH_AT = 4;
const STEM_AT = 8;
const HEADS_AT = 64;
/** What a page has for its heads, slots and keys. */
export const PAGE_SLOT_BYTES: number = PAGE_BYTES - HEADS_AT;
const HEAD_BYTES = 4;
const SLOT_BYTES = 16;
const SIZE_AT = 8;
const KEY_END_AT = 12;

export function slotCount(page: Slice): number {
  return page.region.view.getInt32(page.start, true);
}

function slotStart(page: Slice, slot: number): number {
  return page.start + HEADS_AT + slotCount(page) * HEAD_BYTES + slot * SLOT_BYTES;
}

export function slotOffset(page: Slice, slot: number): number {
  return page.region.view.getFloat64(slotStart(page, slot), true);
}

export function slotSize(page: Slice, slot: number): number {
  return page.region.view.getUint32(slotStart(page, slot) + SIZE_AT, true);
}

export function slotHandle(page: Slice, slot: number): BlockHandle {
  return { offset: slotOffset(page, slot), size: slotSize(page, slot) };
}

function keyStart(page: Slice, slot: number): number {
  const keys = slotStart(page, slotCount(page));
  return slot === 0 ? keys : keys + page.region.view.getInt32(slotStart(page, slot - 1) + KEY_END_AT, true);
}

/** Aliases `page`. */
export function slotKey(page: Slice, slot: number): Slice {
  const start = keyStart(page, slot);
  return new Slice().set(page.region, start, keyStart(page, slot + 1) - start);
}

/** Heads that differ are in the order of their keys. */
function headOf(view: DataView, start: number, end: number): number {
  if (start + HEAD_BYTES <= end) return view.getInt32(start) ^ (1 << 31);
  let head = 0;
  for (let at = start; at < start + HEAD_BYTES; at++) head = (head << 8) | (at < end ? view.getUint8(at) : 0);
  return head ^ (1 << 31);
}

function isKeyBefore(page: Slice, slot: number, target: Slice): boolean {
  const start = keyStart(page, slot);
  const length = keyStart(page, slot + 1) - start;
  return compareBytes(page.region.view, start, length, target.region.view, target.start, target.length) < 0;
}

/** The first slot with a key at or after `target`, or the count of slots. */
export function findSlot(page: Slice, target: Slice): number {
  const { view } = page.region;
  const { region, start, length } = target;
  const stem = view.getInt32(page.start + STEM_LENGTH_AT, true);
  let low = 0;
  let high = slotCount(page);
  const order = compareBytes(region.view, start, Math.min(length, stem), view, page.start + STEM_AT, stem);
  if (order !== 0) return order < 0 ? low : high;
  const head = headOf(region.view, start + stem, start + length);
  while (low < high) {
    const middle = (low + high) >>> 1;
    const other = view.getInt32(page.start + HEADS_AT + middle * HEAD_BYTES, true);
    if (other < head || (other === head && isKeyBefore(page, middle, target))) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The first heads that a search may look at. */
export function foreseeHeads(page: Slice, prefetcher: Prefetcher): void {
  const quarter = (slotCount(page) * HEAD_BYTES) >> 2;
  for (let part = 1; part < 4; part++) prefetcher.add(page.region, page.start + HEADS_AT + part * quarter);
}

export function foreseeSlot(page: Slice, slot: number, prefetcher: Prefetcher): void {
  prefetcher.add(page.region, slotStart(page, slot));
}

export function slotBytes(keyLength: number): number {
  return HEAD_BYTES + SLOT_BYTES + keyLength;
}

/** Keys must come in order. */
export class IndexPageBuilder {
  private readonly page = new ByteWriter();
  private readonly slots = new ByteWriter();
  private readonly keys = new ByteWriter();

  reset(): this {
    this.page.reset();
    this.slots.reset();
    this.keys.reset();
    return this;
  }

  add(key: Slice, offset: number, size: number): void {
    const at = this.slots.extend(SLOT_BYTES);
    const view = this.slots.region.view;
    view.setFloat64(at, offset, true);
    view.setUint32(at + SIZE_AT, size, true);
    view.setInt32(at + KEY_END_AT, this.keys.slice(key).length, true);
  }

  /** Borrowed until `reset`. */
  finish(): Slice {
    const count = this.slots.length / SLOT_BYTES;
    this.page.extend(HEADS_AT + count * HEAD_BYTES);
    const page = this.page.slice(this.slots.contents()).slice(this.keys.contents()).contents();
    const { region } = page;
    region.bytes.fill(0, 0, HEADS_AT);
    region.view.setInt32(0, count, true);
    const stem = count === 0 ? 0 : stemLength(slotKey(page, 0), slotKey(page, count - 1));
    region.view.setInt32(STEM_LENGTH_AT, stem, true);
    copyBytes(this.keys.region, 0, stem, region, STEM_AT);
    for (let slot = 0; slot < count; slot++) {
      const head = headOf(region.view, keyStart(page, slot) + stem, keyStart(page, slot + 1));
      region.view.setInt32(HEADS_AT + slot * HEAD_BYTES, head, true);
    }
    return page;
  }
}

function stemLength(first: Slice, last: Slice): number {
  const limit = Math.min(first.length, last.length, HEADS_AT - STEM_AT);
  let length = 0;
  while (
    length < limit &&
    first.region.bytes[first.start + length] === last.region.bytes[last.start + length]
  )
    length++;
  return length;
}
