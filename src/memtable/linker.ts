import { offsetOf, segmentOf } from '../bytes/address.js';
import { compareBytes } from '../bytes/region.js';
import { compareNodes, heightOf, keyLengthOf, keyOffsetOf } from './node.js';
import { MAX_HEIGHT, type SkipList } from './skip-list.js';

/** Two inserts are near each other if no node of this level, one in 64, lies between them. */
const NEAR_LEVEL = 3;

/**
 * Inserts nodes into a skip list. It keeps the path of the last insert as a hint, and follows it only
 * while inserts land near each other, so that scattered keys spend no comparison on it.
 */
export class Linker {
  /** For each level, the last node at or before the one inserted last. */
  private readonly path = new Int32Array(MAX_HEIGHT);
  private isNear = false;

  constructor(
    readonly list: SkipList,
    private readonly timeBytes: number,
  ) {}

  /** To be called when `list` has been pointed at another head. */
  forgetHint(): void {
    this.isNear = false;
  }

  link(node: number): void {
    const { list, path } = this;
    const landmark = path[NEAR_LEVEL];
    if (this.isNear && this.precedes(path[0], node)) this.searchOnward(node);
    else this.descend(node, list.head, list.height - 1);
    this.isNear = list.height > NEAR_LEVEL && path[NEAR_LEVEL] === landmark;
    this.splice(node);
  }

  /** Links nodes that are in order, each from the path of the one before. */
  linkSorted(nodes: Int32Array): void {
    for (let index = 0; index < nodes.length; index++) {
      if (index === 0) this.descend(nodes[0], this.list.head, this.list.height - 1);
      else this.searchOnward(nodes[index]);
      this.splice(nodes[index]);
    }
  }

  private precedes(a: number, b: number): boolean {
    return compareNodes(this.list.segments, a, b, this.timeBytes) < 0;
  }

  /** Mends the path for a node that belongs after it. Only the levels that fall short are searched. */
  private searchOnward(node: number): void {
    const { list, path } = this;
    let level = 0;
    let from = 0;
    for (; level < list.height; level++) {
      const next = list.nextOf(path[level], level);
      if (next === 0 || !this.precedes(next, node)) break;
      from = next;
    }
    if (level > 0) this.descend(node, from, level - 1);
  }

  /** Fills the path from `topLevel` down, starting at a node that precedes `node`. */
  private descend(node: number, from: number, topLevel: number): void {
    const path = this.path;
    const segments = this.list.segments;
    const { at, stride } = this.list.tower;
    const target = segments[segmentOf(node)].view;
    const targetShape = target.getInt32(offsetOf(node), true);
    const start = offsetOf(node) + keyOffsetOf(targetShape);
    const length = keyLengthOf(targetShape);
    let before = from;
    let view = segments[segmentOf(before)].view;
    let notBefore = 0;
    for (let level = topLevel; level >= 0; ) {
      const next = view.getInt32(offsetOf(before) + at + stride * level, true);
      if (next !== 0 && next !== notBefore) {
        const nextView = segments[segmentOf(next)].view;
        const offset = offsetOf(next);
        const shape = nextView.getInt32(offset, true);
        const keyStart = offset + keyOffsetOf(shape);
        const order = compareBytes(nextView, keyStart, keyLengthOf(shape), target, start, length);
        if (order < 0 || (order === 0 && this.precedes(next, node))) {
          before = next;
          view = nextView;
          continue;
        }
        notBefore = next;
      }
      path[level--] = before;
    }
  }

  private splice(node: number): void {
    const { list, path } = this;
    const { segments, tower } = list;
    const view = segments[segmentOf(node)].view;
    const height = heightOf(view.getInt32(offsetOf(node), true));
    while (list.height < height) path[list.height++] = list.head;
    for (let level = 0; level < height; level++) {
      const linkAt = tower.at + tower.stride * level;
      const before = segments[segmentOf(path[level])].view;
      const slot = offsetOf(path[level]) + linkAt;
      view.setInt32(offsetOf(node) + linkAt, before.getInt32(slot, true), true);
      before.setInt32(slot, node, true);
      path[level] = node;
    }
  }
}
