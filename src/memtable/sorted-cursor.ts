import { compareSlices, type Region, type Slice } from '../bytes/region.js';
import type { Cursor } from '../read/cursor.js';
import { warmNode } from './node.js';
import { NodeCursor } from './node-cursor.js';

const NODES_AHEAD = 16;

/** Walks a sorted array of nodes, and follows none of their links. */
export class SortedCursor extends NodeCursor implements Cursor {
  /** What was loaded goes here, or the compiler would drop the loads. */
  loaded = 0;
  private index = 0;

  constructor(
    segments: readonly Region[],
    timeBytes: number,
    private readonly nodes: Int32Array,
  ) {
    super(segments, timeBytes);
  }

  first(): void {
    this.moveToIndex(0);
  }

  seek(target: Slice): void {
    this.moveToIndex(this.countBefore(target));
  }

  seekBefore(target: Slice | undefined): void {
    this.moveToIndex((target === undefined ? this.nodes.length : this.countBefore(target)) - 1);
  }

  next(): void {
    if (this.index % NODES_AHEAD === 0) this.warmAhead();
    this.moveToIndex(this.index + 1);
  }

  previous(): void {
    this.moveToIndex(this.index - 1);
  }

  /** The nodes lie anywhere. Loading several at once waits for memory only once. */
  private warmAhead(): void {
    const { segments, nodes } = this;
    const end = Math.min(nodes.length, this.index + 1 + NODES_AHEAD);
    let loaded = 0;
    for (let index = this.index + 1; index < end; index++) loaded ^= warmNode(segments, nodes[index]);
    this.loaded = loaded;
  }

  private moveToIndex(index: number): void {
    this.index = index;
    this.moveTo(index >= 0 && index < this.nodes.length ? this.nodes[index] : 0);
  }

  private countBefore(target: Slice): number {
    let low = 0;
    let high = this.nodes.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      this.moveTo(this.nodes[middle]);
      if (compareSlices(this.key, target) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
