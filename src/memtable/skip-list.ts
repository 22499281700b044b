import { ADDRESS_UNIT_BYTES, advance, offsetOf, segmentOf } from '../bytes/address.js';
import { compareBytes, Region, type Slice } from '../bytes/region.js';
import { keyLengthOf, keyOffsetOf, LINK_BYTES, LINKS_AT, wordAt } from './node.js';
import { ONLY_TOWER, type Tower } from './towers.js';

export const MAX_HEIGHT = 12;

/** A head is a node with nothing but links, so its address lies just before their memory. */
export function headOver(links: number): number {
  return advance(links, -ADDRESS_UNIT_BYTES);
}

/**
 * The searches along one tower of links. One thread writes the links. Other threads follow them only
 * once they are final, so they need no atomics.
 */
export class SkipList {
  constructor(
    public segments: readonly Region[],
    public tower: Tower,
    public head: number,
    public height: number,
  ) {}

  static empty(): SkipList {
    return new SkipList(NO_NODES, ONLY_TOWER, 0, 1);
  }

  nextOf(node: number, level: number): number {
    return wordAt(this.segments, node, this.tower.at + this.tower.stride * level);
  }

  /** The last node with a key before `key`, or the head. */
  findBefore(key: Slice): number {
    const segments = this.segments;
    const { start, length } = key;
    const target = key.region.view;
    const { at, stride } = this.tower;
    let node = this.head;
    let view = segments[segmentOf(node)].view;
    let notBefore = 0;
    for (let linkAt = at + stride * (this.height - 1); linkAt >= at; ) {
      const next = view.getInt32(offsetOf(node) + linkAt, true);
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
      linkAt -= stride;
    }
    return node;
  }

  /** The last node, or the head. */
  findLast(): number {
    let node = this.head;
    for (let level = this.height - 1; level >= 0; level--) {
      for (let next = this.nextOf(node, level); next !== 0; next = this.nextOf(node, level)) node = next;
    }
    return node;
  }
}

/** A head at address 0 that leads nowhere. */
const NO_NODES: readonly Region[] = [new Region(new ArrayBuffer(LINKS_AT + LINK_BYTES))];
