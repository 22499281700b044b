import { offsetOf, segmentOf } from '../bytes/address.js';
import { compareBytes, EMPTY_REGION, type Region } from '../bytes/region.js';
import { keyLengthOf, keyOffsetOf, SMALLEST_NODE_BYTES } from './node.js';
import type { SkipList } from './skip-list.js';

/** About as many loads as a processor keeps in flight. */
export const WARMED_PATHS = 32;
/** Fewer searches gain less from overlapping than it costs to do them twice. */
const MIN_PATHS = 3;
const NO_SEGMENTS: readonly Region[] = [];

/** One search on its way down. */
class Descent {
  segments = NO_SEGMENTS;
  key: DataView = EMPTY_REGION.view;
  keyStart = 0;
  keyLength = 0;
  /** The last node known to precede the key. */
  before = 0;
  /** The node to compare next. */
  candidate = 0;
  linkAt = 0;
  lowestLinkAt = 0;
  stride = 0;

  /** Compares the candidate, and finds the next. Returns false at the bottom of the list. */
  step(): boolean {
    const { candidate } = this;
    const view = this.segments[segmentOf(candidate)].view;
    const offset = offsetOf(candidate);
    const shape = view.getInt32(offset, true);
    const start = offset + keyOffsetOf(shape);
    if (compareBytes(view, start, keyLengthOf(shape), this.key, this.keyStart, this.keyLength) >= 0) {
      this.linkAt -= this.stride;
      return this.findCandidate(candidate);
    }
    this.before = candidate;
    return this.findCandidate(0);
  }

  findCandidate(compared: number): boolean {
    const view = this.segments[segmentOf(this.before)].view;
    const offset = offsetOf(this.before);
    for (; this.linkAt >= this.lowestLinkAt; this.linkAt -= this.stride) {
      this.candidate = view.getInt32(offset + this.linkAt, true);
      if (this.candidate !== 0 && this.candidate !== compared) return true;
    }
    return false;
  }
}

/**
 * Brings the nodes that some searches will pass into the processor's cache. A search by itself waits
 * for memory at each node, since only that node says where the next is. Here the searches take each
 * step together, so their waits overlap and cost a tenth as much. It changes nothing.
 */
export class PathWarmer {
  private readonly descents = Array.from({ length: WARMED_PATHS }, () => new Descent());
  private count = 0;
  /** What was loaded goes here, or the compiler would drop the loads. */
  loaded = 0;

  /** The list and the key must stay in place until `run`. */
  add(list: SkipList, key: DataView, keyStart: number, keyLength: number): void {
    const descent = this.descents[this.count];
    const { at, stride } = list.tower;
    descent.segments = list.segments;
    descent.before = list.head;
    descent.lowestLinkAt = at;
    descent.stride = stride;
    descent.linkAt = at + stride * (list.height - 1);
    descent.key = key;
    descent.keyStart = keyStart;
    descent.keyLength = keyLength;
    if (++this.count === WARMED_PATHS) this.run();
  }

  run(): void {
    const { descents, count } = this;
    let active = 0;
    for (let index = 0; index < count; index++)
      if (descents[index].findCandidate(0)) this.swap(active++, index);
    while (active >= MIN_PATHS) {
      this.loadCandidates(active);
      for (let index = active - 1; index >= 0; index--)
        if (!descents[index].step()) this.swap(--active, index);
    }
    // A key may lie in a large buffer, and a list in memory that is about to be dropped.
    for (let index = 0; index < count; index++) {
      descents[index].key = EMPTY_REGION.view;
      descents[index].segments = NO_SEGMENTS;
    }
    this.count = 0;
  }

  /** No branch here depends on what is loaded, so the processor runs ahead. A node may span two lines. */
  private loadCandidates(active: number): void {
    const { descents } = this;
    let loaded = 0;
    for (let index = 0; index < active; index++) {
      const { segments, candidate } = descents[index];
      const view = segments[segmentOf(candidate)].view;
      const offset = offsetOf(candidate);
      loaded ^= view.getUint8(offset) ^ view.getUint8(offset + SMALLEST_NODE_BYTES - 1);
    }
    this.loaded = loaded;
  }

  private swap(a: number, b: number): void {
    const { descents } = this;
    const first = descents[a];
    descents[a] = descents[b];
    descents[b] = first;
  }
}
