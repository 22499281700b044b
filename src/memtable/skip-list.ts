import { offsetOf, segmentOf } from '../bytes/address.js';
import { compareBytes, type Region, type Slice } from '../bytes/region.js';

// A node, at a 16-byte boundary of a shared segment:
//
//    0  u32  key length (19 bits) ‖ value is apart (1 bit) ‖ height (4 bits) ‖ entry type (8 bits), low bits first
//    4  u32  value length
//    8  f64  sequence
//   16  i32  address of the next node, for each level of its height
//       the key, then the value, or the i32 address of the value's first piece if it is apart
//
// A piece of a value:   i32 address of the next piece ‖ u32 length ‖ bytes
//
// One thread writes a list. Other threads read it only once it is sealed, so it needs no atomics.

export const VALUE_LENGTH_AT = 4;
export const SEQUENCE_AT = 8;
export const TOWER_AT = 16;
export const PIECE_LENGTH_AT = 4;
export const PIECE_BYTES_AT = 8;
export const MAX_HEIGHT = 12;
const IS_APART = 1 << 19;

export function packShape(keyLength: number, isApart: boolean, height: number, type: number): number {
  return keyLength | (isApart ? IS_APART : 0) | (height << 20) | (type << 24);
}

export function keyLengthOf(shape: number): number {
  return shape & (IS_APART - 1);
}

export function isValueApart(shape: number): boolean {
  return (shape & IS_APART) !== 0;
}

export function heightOf(shape: number): number {
  return (shape >>> 20) & 0xf;
}

export function typeOf(shape: number): number {
  return shape >>> 24;
}

/** From the start of the node. */
export function keyOffsetOf(shape: number): number {
  return TOWER_AT + 4 * heightOf(shape);
}

/** A sealed list as plain data, which another thread can read in place. */
export interface SkipListImage {
  /** Only the segments that hold its nodes, by index. */
  readonly segments: ReadonlyMap<number, ArrayBufferLike>;
  readonly head: number;
  readonly height: number;
}

/** The links between nodes, and the searches along them. */
export class SkipList {
  constructor(
    readonly segments: readonly Region[],
    readonly head: number,
    public height: number,
  ) {}

  nextOf(node: number, level: number): number {
    return this.segments[segmentOf(node)].view.getInt32(offsetOf(node) + TOWER_AT + 4 * level, true);
  }

  /**
   * The last node with a key before the target, or the head. If given, `path` receives that node
   * for every level.
   */
  findBefore(target: DataView, start: number, length: number, path: Int32Array | undefined): number {
    const segments = this.segments;
    let node = this.head;
    let view = segments[segmentOf(node)].view;
    let notBefore = 0;
    for (let level = this.height - 1; level >= 0; ) {
      const next = view.getInt32(offsetOf(node) + TOWER_AT + 4 * level, true);
      if (next !== 0 && next !== notBefore) {
        const nextView = segments[segmentOf(next)].view;
        const offset = offsetOf(next);
        const shape = nextView.getInt32(offset, true);
        if (
          compareBytes(nextView, offset + keyOffsetOf(shape), keyLengthOf(shape), target, start, length) < 0
        ) {
          node = next;
          view = nextView;
          continue;
        }
        notBefore = next;
      }
      if (path !== undefined) path[level] = node;
      level--;
    }
    return node;
  }

  findBeforeKey(key: Slice): number {
    return this.findBefore(key.region.view, key.start, key.length, undefined);
  }

  /** The last node, or the head. */
  findLast(): number {
    let node = this.head;
    for (let level = this.height - 1; level >= 0; level--) {
      for (let next = this.nextOf(node, level); next !== 0; next = this.nextOf(node, level)) node = next;
    }
    return node;
  }

  /** Links a node in ahead of all others with its key, so it must be that key's newest. */
  link(node: number, path: Int32Array): void {
    const view = this.segments[segmentOf(node)].view;
    const offset = offsetOf(node);
    const shape = view.getInt32(offset, true);
    const height = heightOf(shape);
    if (height > this.height) this.height = height;
    this.findBefore(view, offset + keyOffsetOf(shape), keyLengthOf(shape), path);
    for (let level = 0; level < height; level++) {
      const before = this.segments[segmentOf(path[level])].view;
      const slot = offsetOf(path[level]) + TOWER_AT + 4 * level;
      view.setInt32(offset + TOWER_AT + 4 * level, before.getInt32(slot, true), true);
      before.setInt32(slot, node, true);
    }
  }
}
