import { ByteWriter } from '../bytes/byte-writer.js';
import { compareBytes, Slice } from '../bytes/region.js';
import type { BlockHandle } from './stored-block.js';

// An index is cached as pages of about 4 KiB in this form of our own, which needs no decoding:
//
//   u32 count ‖ count × (f64 offset ‖ u32 size ‖ u32 end of key) ‖ user keys

export const PAGE_BYTES = 4096;
const SLOTS_AT = 4;
/** What a page has for its slots and keys. */
export const PAGE_SLOT_BYTES: number = PAGE_BYTES - SLOTS_AT;
const SLOT_BYTES = 16;
const SIZE_AT = 8;
const KEY_END_AT = 12;

export function slotCount(page: Slice): number {
  return page.region.view.getInt32(page.start, true);
}

export function slotOffset(page: Slice, slot: number): number {
  return page.region.view.getFloat64(page.start + SLOTS_AT + slot * SLOT_BYTES, true);
}

export function slotSize(page: Slice, slot: number): number {
  return page.region.view.getUint32(page.start + SLOTS_AT + slot * SLOT_BYTES + SIZE_AT, true);
}

export function slotHandle(page: Slice, slot: number): BlockHandle {
  return { offset: slotOffset(page, slot), size: slotSize(page, slot) };
}

/** Aliases `page`. */
export function slotKey(page: Slice, slot: number): Slice {
  const endOf = (index: number): number =>
    index < 0 ? 0 : page.region.view.getInt32(page.start + SLOTS_AT + index * SLOT_BYTES + KEY_END_AT, true);
  const keys = page.start + SLOTS_AT + slotCount(page) * SLOT_BYTES;
  return new Slice().set(page.region, keys + endOf(slot - 1), endOf(slot) - endOf(slot - 1));
}

/** The first slot with a key at or after `target`, or the count of slots. */
export function findSlot(page: Slice, target: Slice): number {
  const view = page.region.view;
  const keyEnds = page.start + SLOTS_AT + KEY_END_AT;
  let low = 0;
  let high = slotCount(page);
  const keys = page.start + SLOTS_AT + high * SLOT_BYTES;
  while (low < high) {
    const middle = (low + high) >>> 1;
    const start = middle === 0 ? 0 : view.getInt32(keyEnds + (middle - 1) * SLOT_BYTES, true);
    const length = view.getInt32(keyEnds + middle * SLOT_BYTES, true) - start;
    if (compareBytes(view, keys + start, length, target.region.view, target.start, target.length) < 0)
      low = middle + 1;
    else high = middle;
  }
  return low;
}

export function slotBytes(keyLength: number): number {
  return SLOT_BYTES + keyLength;
}

export class IndexPageBuilder {
  private readonly page = new ByteWriter();
  private readonly keys = new ByteWriter();

  reset(): this {
    this.page.reset().extend(SLOTS_AT);
    this.keys.reset();
    return this;
  }

  add(key: Slice, offset: number, size: number): void {
    const at = this.page.extend(SLOT_BYTES);
    const view = this.page.region.view;
    view.setFloat64(at, offset, true);
    view.setUint32(at + SIZE_AT, size, true);
    view.setInt32(at + KEY_END_AT, this.keys.slice(key).length, true);
  }

  /** Borrowed until `reset`. */
  finish(): Slice {
    this.page.region.view.setInt32(0, (this.page.length - SLOTS_AT) / SLOT_BYTES, true);
    return this.page.slice(this.keys.contents()).contents();
  }
}
