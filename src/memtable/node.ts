import { offsetOf, segmentOf } from '../bytes/address.js';
import { compareBytes, type Region, type Slice } from '../bytes/region.js';

// A node, at a 16-byte boundary of a segment:
//
//    0  u32  its shape, low bits first:
//            key length (19) ‖ value is apart (1) ‖ links (5) ‖ height (4) ‖ entry type (2)
//    4  u32  value length
//    8  f64  sequence
//   16  i32  the address of another node, for each of its links
//       the key, and its u64 time in a family with timestamps
//       the value, or the i32 address of the value's first piece if it is apart
//
// A piece of a value:   i32 address of the next piece ‖ u32 length ‖ bytes

export const VALUE_LENGTH_AT = 4;
export const SEQUENCE_AT = 8;
export const LINKS_AT = 16;
export const LINK_BYTES = 4;
export const PIECE_LENGTH_AT = 4;
export const PIECE_BYTES_AT = 8;
const IS_APART = 1 << 19;

export function packShape(
  keyLength: number,
  isApart: boolean,
  links: number,
  height: number,
  type: number,
): number {
  return keyLength | (isApart ? IS_APART : 0) | (links << 20) | (height << 25) | (type << 29);
}

export function keyLengthOf(shape: number): number {
  return shape & (IS_APART - 1);
}

export function isValueApart(shape: number): boolean {
  return (shape & IS_APART) !== 0;
}

export function heightOf(shape: number): number {
  return (shape >>> 25) & 0xf;
}

export function typeOf(shape: number): number {
  return shape >>> 29;
}

/** From the start of the node. */
export function keyOffsetOf(shape: number): number {
  return LINKS_AT + LINK_BYTES * ((shape >>> 20) & 0x1f);
}

/** The i32 that lies `at` bytes past an address. */
export function wordAt(segments: readonly Region[], address: number, at: number): number {
  return segments[segmentOf(address)].view.getInt32(offsetOf(address) + at, true);
}

export function setWordAt(segments: readonly Region[], address: number, at: number, word: number): void {
  segments[segmentOf(address)].view.setInt32(offsetOf(address) + at, word, true);
}

/** Where in a node its last two links are. See `towers.ts`. */
export function olderAt(segments: readonly Region[], node: number): number {
  return keyOffsetOf(wordAt(segments, node, 0)) - 2 * LINK_BYTES;
}

export function laterAt(segments: readonly Region[], node: number): number {
  return keyOffsetOf(wordAt(segments, node, 0)) - LINK_BYTES;
}

/** Points `into` at a node's value, unless that is in several pieces. */
export function pointAtValue(
  segments: readonly Region[],
  node: number,
  timeBytes: number,
  into: Slice,
): boolean {
  let region = segments[segmentOf(node)];
  const shape = region.view.getInt32(offsetOf(node), true);
  const length = region.view.getUint32(offsetOf(node) + VALUE_LENGTH_AT, true);
  let start = offsetOf(node) + keyOffsetOf(shape) + keyLengthOf(shape) + timeBytes;
  if (isValueApart(shape)) {
    const piece = region.view.getInt32(start, true);
    if (wordAt(segments, piece, 0) !== 0) return false;
    region = segments[segmentOf(piece)];
    start = offsetOf(piece) + PIECE_BYTES_AT;
  }
  into.set(region, start, length);
  return true;
}

/** Loads a node and the start of its value into the processor's cache. It returns any number. */
export function warmNode(segments: readonly Region[], node: number): number {
  const { view, length } = segments[segmentOf(node)];
  const at = offsetOf(node);
  return (
    view.getUint8(at) ^
    view.getUint8(Math.min(at + 64, length - 1)) ^
    view.getUint8(Math.min(at + 128, length - 1))
  );
}

/** Negative if `a` sorts first: by key, then by time descending, then by sequence descending. */
export function compareNodes(segments: readonly Region[], a: number, b: number, timeBytes: number): number {
  const left = segments[segmentOf(a)].view;
  const right = segments[segmentOf(b)].view;
  const leftShape = left.getInt32(offsetOf(a), true);
  const rightShape = right.getInt32(offsetOf(b), true);
  const leftKey = offsetOf(a) + keyOffsetOf(leftShape);
  const rightKey = offsetOf(b) + keyOffsetOf(rightShape);
  const length = keyLengthOf(leftShape);
  const order = compareBytes(left, leftKey, length, right, rightKey, keyLengthOf(rightShape));
  if (order !== 0) return order;
  for (let at = length + timeBytes - 4; at >= length; at -= 4) {
    const leftWord = left.getUint32(leftKey + at, true);
    const rightWord = right.getUint32(rightKey + at, true);
    if (leftWord !== rightWord) return leftWord > rightWord ? -1 : 1;
  }
  const leftSequence = left.getFloat64(offsetOf(a) + SEQUENCE_AT, true);
  const rightSequence = right.getFloat64(offsetOf(b) + SEQUENCE_AT, true);
  if (leftSequence === rightSequence) return 0;
  return leftSequence > rightSequence ? -1 : 1;
}
