import type { Region } from '../bytes/region.js';
import type { Linker } from './linker.js';
import { keyOffsetOf, LINK_BYTES, setWordAt, wordAt } from './node.js';
import { sortNodes } from './node-sort.js';

/** Bounds how long catching up holds the thread. Further nodes are linked as they come. */
export const MAX_BACKLOG_NODES = 256 * 1024;
/** Fewer are linked one by one, which needs no working memory. */
const MIN_SORTED_NODES = 64;

function earlierAt(segments: readonly Region[], node: number): number {
  return keyOffsetOf(wordAt(segments, node, 0)) - LINK_BYTES;
}

/** `newest` and those published before it, `count` in all. It reads no link that ever changes. */
export function sortedNodes(
  segments: readonly Region[],
  newest: number,
  count: number,
  timeBytes: number,
): Int32Array {
  const nodes = new Int32Array(count);
  for (let index = 0, node = newest; index < count; index++) {
    nodes[index] = node;
    node = wordAt(segments, node, earlierAt(segments, node));
  }
  sortNodes(segments, nodes, timeBytes);
  return nodes;
}

/**
 * Puts off linking nodes into the list of all nodes until a read needs their order. Each has its tower
 * for that list from the start, so catching up takes no memory from the arena, and is done only once.
 */
export class Backlog {
  /** The node published last, from which a chain leads through all the others. */
  newest = 0;
  chained = 0;
  /** How many are not linked yet. They follow each other in the chain. */
  waiting = 0;
  private newestWaiting = 0;

  constructor(
    private readonly linker: Linker,
    private readonly timeBytes: number,
  ) {}

  add(node: number): void {
    const segments = this.linker.list.segments;
    setWordAt(segments, node, earlierAt(segments, node), this.newest);
    this.newest = node;
    this.chained++;
    if (this.waiting === MAX_BACKLOG_NODES) this.linker.link(node);
    else {
      this.newestWaiting = node;
      this.waiting++;
    }
  }

  catchUp(): void {
    const { linker, waiting } = this;
    const segments = linker.list.segments;
    if (waiting >= MIN_SORTED_NODES)
      linker.linkSorted(sortedNodes(segments, this.newestWaiting, waiting, this.timeBytes));
    else {
      for (let left = waiting, node = this.newestWaiting; left > 0; left--) {
        linker.link(node);
        node = wordAt(segments, node, earlierAt(segments, node));
      }
    }
    this.waiting = 0;
  }
}
