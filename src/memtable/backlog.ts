import type { Region } from '../bytes/region.js';
import type { Linker } from './linker.js';
import { laterAt, setWordAt, wordAt } from './node.js';
import { sortNodes } from './node-sort.js';

/** Bounds how long a scan waits for the order. For each further node, the oldest one is linked. */
export const MAX_BACKLOG_NODES = 256 * 1024;
/** Linking so many, or sorting so many, holds the thread for about a millisecond. */
export const NODES_PER_SLICE = 1024;
const NODES_PER_SORT = 16 * 1024;
/** Fewer are linked one by one, which needs no working memory. */
const MIN_SORTED_NODES = 64;
const NO_NODES = new Int32Array(0);

export function laterOf(segments: readonly Region[], node: number): number {
  return wordAt(segments, node, laterAt(segments, node));
}

/** `oldest` and those published after it, `count` in all, newest first. It reads no link that ordering changes. */
export function chainedNodes(segments: readonly Region[], oldest: number, count: number): Int32Array {
  const nodes = new Int32Array(count);
  for (let index = count - 1, node = oldest; index >= 0; index--) {
    nodes[index] = node;
    node = laterOf(segments, node);
  }
  return nodes;
}

/**
 * Puts off linking nodes into the list of all nodes until a scan needs their order: sorting them for
 * a flush costs a sixth as much. Each has its tower for that list from the start, so catching up takes
 * no memory from the arena, and is done only once.
 */
export class Backlog {
  /** The node published first, from which a chain leads through all the others. */
  oldest = 0;
  chained = 0;
  /** How many are not linked yet: those in `sorted`, and the end of the chain from `oldestUnsorted` on. */
  waiting = 0;
  private newest = 0;
  private oldestUnsorted = 0;
  private sorted: Int32Array = NO_NODES;

  constructor(
    readonly linker: Linker,
    private readonly timeBytes: number,
  ) {}

  /** Takes `count` nodes that are chained already. */
  add(segments: readonly Region[], first: number, last: number, count: number): void {
    if (this.newest === 0) this.oldest = first;
    else setWordAt(segments, this.newest, laterAt(segments, this.newest), first);
    if (this.oldestUnsorted === 0) this.oldestUnsorted = first;
    this.newest = last;
    this.chained += count;
    this.waiting += count;
    if (this.waiting > MAX_BACKLOG_NODES) this.link(this.waiting - MAX_BACKLOG_NODES);
  }

  /** Links `count` nodes, or all that wait. */
  link(count: number): void {
    for (let left = Math.min(count, this.waiting); left > 0; ) {
      if (this.sorted.length === 0 && this.waiting >= MIN_SORTED_NODES) this.sortSome();
      left -= this.sorted.length > 0 ? this.linkSorted(left) : this.linkOldest();
    }
  }

  private sortSome(): void {
    const { segments } = this.linker.list;
    const count = Math.min(this.waiting, NODES_PER_SORT);
    this.sorted = chainedNodes(segments, this.oldestUnsorted, count);
    this.oldestUnsorted = count === this.waiting ? 0 : laterOf(segments, this.sorted[0]);
    sortNodes(segments, this.sorted, this.timeBytes);
  }

  /** These two return how many they linked. */
  private linkSorted(most: number): number {
    const nodes = this.sorted.subarray(0, most);
    this.linker.linkSorted(nodes);
    this.sorted = nodes.length === this.sorted.length ? NO_NODES : this.sorted.subarray(most);
    this.waiting -= nodes.length;
    return nodes.length;
  }

  private linkOldest(): number {
    const node = this.oldestUnsorted;
    this.oldestUnsorted = --this.waiting === 0 ? 0 : laterOf(this.linker.list.segments, node);
    this.linker.link(node);
    return 1;
  }
}
