import { Region } from '../bytes/region.js';
import type { Tower } from './towers.js';

/** How to reach the point entries of a sealed memtable. */
export type NodesImage =
  | { readonly kind: 'none' }
  | { readonly kind: 'linked'; readonly tower: Tower; readonly head: number; readonly height: number }
  /** The reader sorts for itself, since the memtable's own thread may still be linking. */
  | { readonly kind: 'chained'; readonly oldest: number; readonly count: number };

/** A sealed memtable as plain data, which another thread can read in place. */
export interface MemtableImage {
  /** Only the segments that hold its chunks, by index. */
  readonly segments: ReadonlyMap<number, ArrayBufferLike>;
  readonly timeBytes: number;
  readonly nodes: NodesImage;
  /** The address of the last range deletion, or 0. */
  readonly newestTombstone: number;
}

export function segmentsOfImage(image: MemtableImage): Region[] {
  const segments: Region[] = [];
  for (const [index, memory] of image.segments) segments[index] = new Region(memory);
  return segments;
}
