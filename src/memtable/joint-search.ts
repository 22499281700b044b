import { offsetOf, segmentOf } from '../bytes/address.js';
import { compareBytes, type Region } from '../bytes/region.js';
import { compareNodes, keyLengthOf, keyOffsetOf, SMALLEST_NODE_BYTES } from './node.js';
import { MAX_HEIGHT, type SkipList } from './skip-list.js';

/** About as many loads as a processor keeps in flight. */
export const MAX_JOINT_SEARCHES = 32;

/**
 * Finds the places of several nodes in a skip list. A search by itself waits for memory at each node,
 * since only that node says where the next is. Here the searches take each step together, so that
 * their waits overlap. One serves all the lists of a thread.
 */
export class JointSearch {
  /** To be filled in before `run`. */
  readonly nodes = new Int32Array(MAX_JOINT_SEARCHES);
  /** What was loaded goes here, or the compiler would drop the loads. */
  loaded = 0;
  private readonly paths = new Int32Array(MAX_JOINT_SEARCHES * MAX_HEIGHT);
  /** The searches that are under way, each with its level and the node that it compares next. */
  private readonly going = new Int32Array(MAX_JOINT_SEARCHES);
  private readonly levels = new Int32Array(MAX_JOINT_SEARCHES);
  private readonly candidates = new Int32Array(MAX_JOINT_SEARCHES);

  /** After `run`, the last node of a level that precedes `nodes[search]`, or the head. */
  before(search: number, level: number): number {
    return this.paths[search * MAX_HEIGHT + level];
  }

  run(list: SkipList, count: number, timeBytes: number): void {
    const { going } = this;
    const first = list.nextOf(list.head, list.height - 1);
    this.paths.fill(list.head, 0, count * MAX_HEIGHT);
    this.levels.fill(list.height - 1);
    this.candidates.fill(first);
    for (let search = 0; search < count; search++) going[search] = search;
    for (let left = first === 0 ? 0 : count; left > 0; ) {
      this.loadCandidates(list.segments, left);
      for (let index = left - 1; index >= 0; index--)
        if (!this.step(list, going[index], timeBytes)) going[index] = going[--left];
    }
  }

  /** No branch here depends on what is loaded, so the processor runs ahead. A node may span two lines. */
  private loadCandidates(segments: readonly Region[], left: number): void {
    const { going, candidates } = this;
    let loaded = 0;
    for (let index = 0; index < left; index++) {
      const candidate = candidates[going[index]];
      const { view } = segments[segmentOf(candidate)];
      loaded ^=
        view.getUint8(offsetOf(candidate)) ^ view.getUint8(offsetOf(candidate) + SMALLEST_NODE_BYTES - 1);
    }
    this.loaded = loaded;
  }

  /** Compares a search's candidate, and finds its next one. Returns false at the bottom of the list. */
  private step({ segments, tower }: SkipList, search: number, timeBytes: number): boolean {
    const { paths } = this;
    const candidate = this.candidates[search];
    const path = search * MAX_HEIGHT;
    let level = this.levels[search];
    const before = precedes(segments, candidate, this.nodes[search], timeBytes)
      ? candidate
      : paths[path + level];
    const { view } = segments[segmentOf(before)];
    const links = offsetOf(before) + tower.at;
    for (; level >= 0; level--) {
      paths[path + level] = before;
      const next = view.getInt32(links + tower.stride * level, true);
      if (next === 0 || next === candidate) continue;
      this.candidates[search] = next;
      this.levels[search] = level;
      return true;
    }
    return false;
  }
}

/** `compareNodes`, kept small enough to be compiled into the loop for keys that differ. */
function precedes(segments: readonly Region[], a: number, b: number, timeBytes: number): boolean {
  const left = segments[segmentOf(a)].view;
  const right = segments[segmentOf(b)].view;
  const leftShape = left.getInt32(offsetOf(a), true);
  const rightShape = right.getInt32(offsetOf(b), true);
  const leftKey = offsetOf(a) + keyOffsetOf(leftShape);
  const rightKey = offsetOf(b) + keyOffsetOf(rightShape);
  const order = compareBytes(left, leftKey, keyLengthOf(leftShape), right, rightKey, keyLengthOf(rightShape));
  return (order === 0 ? compareNodes(segments, a, b, timeBytes) : order) < 0;
}
