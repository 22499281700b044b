import { ADDRESS_UNIT_BYTES, offsetOf, segmentOf } from '../bytes/address.js';
import type { Prefetcher } from '../bytes/prefetcher.js';
import { compareBytes, type Region, type Slice } from '../bytes/region.js';
import type { ChunkSpace } from './chunk-space.js';
import { keyLengthOf, keyOffsetOf, LINK_BYTES, setWordAt, wordAt } from './node.js';

// A search of a skip list waits for memory a dozen times, and needs the list in order. This index leads
// to a key's newest node in two or three.
//
// A memtable's final size is not known, so the index is small pages that split as they fill. The high
// bits of a hash lead through branches to the page, seven at a time, and the low bits pick the slot to
// probe from. A branch has an odd address, and a page an even one.
//
//   branch   128 × i32 branch or page
//   page     u32 count ‖ u8 how many high bits its hashes share ‖ u8 is lossy ‖ u16 unused ‖ slots
//   slot     i32 hash ‖ i32 node, or 0 if it is free
//
// A page that fills up because it cannot split is lossy: it takes no new keys, and so rules none out.
// Every loop of a search has a bound, since another thread may search memory that is changing.

const PAGE_BYTES = 512;
const BRANCH_BITS = 7;
const MAX_DEPTH = 3 * BRANCH_BITS;
const SLOT_BYTES = 8;
const NODE_AT = 4;
const DEPTH_AT = 4;
const IS_LOSSY_AT = 5;
const SLOTS = PAGE_BYTES / SLOT_BYTES - 1;
/** The slots beyond these tide a page over a shortage of memory. One stays free, to end every probe. */
const SPLIT_COUNT = 48;
const MAX_COUNT = SLOTS - 1;
const PAGE = 0;
const BRANCH = 1;

export function hashForMemtable(key: Slice): number {
  const view = key.region.view;
  const end = key.start + key.length;
  let hash = key.length;
  let at = key.start;
  for (; at + 4 <= end; at += 4) {
    hash = Math.imul(hash ^ view.getInt32(at, true), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  for (; at < end; at++) hash = Math.imul(hash ^ view.getUint8(at), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return hash ^ (hash >>> 13);
}

/** Slots are known by their distance from the start of their page. */
function firstSlotOf(hash: number): number {
  return SLOT_BYTES * (1 + (((hash & 1023) * SLOTS) >>> 10));
}

function slotAfter(slot: number): number {
  return slot + SLOT_BYTES === PAGE_BYTES ? SLOT_BYTES : slot + SLOT_BYTES;
}

/** Of the link for `hash` in a branch that comes after `depth` bits. */
function linkOf(hash: number, depth: number): number {
  return (hash << depth) >>> (32 - BRANCH_BITS);
}

/** The page of `hash`, or the branch that comes after `mostDepth` bits. */
function descend(segments: readonly Region[], root: number, hash: number, mostDepth = MAX_DEPTH): number {
  let found = root;
  for (let depth = 0; (found & 1) === BRANCH && depth < mostDepth; depth += BRANCH_BITS)
    found = wordAt(segments, found, LINK_BYTES * linkOf(hash, depth));
  return found;
}

/** Where in the page's segment the key's slot is, or else the free one that it would take. */
function findSlot(
  segments: readonly Region[],
  page: number,
  hash: number,
  key: DataView,
  start: number,
  length: number,
): number {
  const { view } = segments[segmentOf(page)];
  const pageStart = offsetOf(page);
  let slot = firstSlotOf(hash);
  for (let left = SLOTS; left > 0; left--, slot = slotAfter(slot)) {
    const node = view.getInt32(pageStart + slot + NODE_AT, true);
    if (node === 0) break;
    if (view.getInt32(pageStart + slot, true) !== hash) continue;
    const home = segments[segmentOf(node)].view;
    const shape = home.getInt32(offsetOf(node), true);
    if (compareBytes(home, offsetOf(node) + keyOffsetOf(shape), keyLengthOf(shape), key, start, length) === 0)
      break;
  }
  return pageStart + slot;
}

/** The newest node of `key`, or 0. */
export function findNewest(segments: readonly Region[], root: number, hash: number, key: Slice): number {
  const page = descend(segments, root, hash);
  const slot = findSlot(segments, page, hash, key.region.view, key.start, key.length);
  return segments[segmentOf(page)].view.getInt32(slot + NODE_AT, true);
}

export function isLossyAt(segments: readonly Region[], root: number, hash: number): boolean {
  const page = descend(segments, root, hash);
  return segments[segmentOf(page)].view.getUint8(offsetOf(page) + IS_LOSSY_AT) === 1;
}

/** A zeroed page or branch, or 0. */
function take(space: ChunkSpace, kind: number): number {
  const bytes = PAGE_BYTES + ADDRESS_UNIT_BYTES;
  const address = space.takePacked(bytes) || space.take(bytes);
  return address === 0 ? 0 : space.zeroed(address + ((address ^ kind) & 1), PAGE_BYTES);
}

export class KeyIndex {
  /** Some key has been left out. */
  isLossy = false;

  /** `undefined` if there is no memory for it. */
  static create(segments: readonly Region[], space: ChunkSpace): KeyIndex | undefined {
    const root = take(space, PAGE);
    return root === 0 ? undefined : new KeyIndex(segments, space, root);
  }

  private constructor(
    readonly segments: readonly Region[],
    private readonly space: ChunkSpace,
    public root: number,
  ) {}

  /** The newest node of `key`, or 0. */
  find(hash: number, key: Slice): number {
    return findNewest(this.segments, this.root, hash, key);
  }

  /** Whether a key with this hash may be there although `find` does not have it. */
  mayLack(hash: number): boolean {
    return this.isLossy && isLossyAt(this.segments, this.root, hash);
  }

  /** Like `find`, without a look at the node, which may therefore have another key. */
  guess(hash: number): number {
    const page = this.pageOf(hash);
    const { view } = this.segments[segmentOf(page)];
    for (let slot = firstSlotOf(hash); ; slot = slotAfter(slot)) {
      const node = view.getInt32(offsetOf(page) + slot + NODE_AT, true);
      if (node === 0 || view.getInt32(offsetOf(page) + slot, true) === hash) return node;
    }
  }

  foresee(hash: number, prefetcher: Prefetcher): void {
    prefetcher.addAddress(this.segments, this.pageOf(hash), firstSlotOf(hash));
  }

  /** Loads the slot of `hash` into the processor's cache. It returns any number. */
  warm(hash: number): number {
    return wordAt(this.segments, this.pageOf(hash), firstSlotOf(hash));
  }

  /** Returns the node that was its key's newest until now, or 0. It cannot fail. */
  add(hash: number, node: number): number {
    const { segments } = this;
    const page = this.pageOf(hash);
    const { view } = segments[segmentOf(page)];
    const home = segments[segmentOf(node)].view;
    const shape = home.getInt32(offsetOf(node), true);
    const slot = findSlot(
      segments,
      page,
      hash,
      home,
      offsetOf(node) + keyOffsetOf(shape),
      keyLengthOf(shape),
    );
    const older = view.getInt32(slot + NODE_AT, true);
    const count = view.getInt32(offsetOf(page), true);
    if (older !== 0) view.setInt32(slot + NODE_AT, node, true);
    else if (count === MAX_COUNT) {
      view.setUint8(offsetOf(page) + IS_LOSSY_AT, 1);
      this.isLossy = true;
    } else {
      this.insert(page, hash, node);
      if (count + 1 >= SPLIT_COUNT) this.split(page, hash);
    }
    return older;
  }

  private pageOf(hash: number): number {
    return descend(this.segments, this.root, hash);
  }

  /** For a key that the page lacks, and has room for. */
  private insert(page: number, hash: number, node: number): void {
    const { view } = this.segments[segmentOf(page)];
    const start = offsetOf(page);
    let slot = firstSlotOf(hash);
    while (view.getInt32(start + slot + NODE_AT, true) !== 0) slot = slotAfter(slot);
    view.setInt32(start + slot, hash, true);
    view.setInt32(start + slot + NODE_AT, node, true);
    view.setInt32(start, view.getInt32(start, true) + 1, true);
  }

  /** Shares the keys of the page of `hash` between it and a new one, if there is memory for that. */
  private split(page: number, hash: number): void {
    const { segments, space } = this;
    const { view } = segments[segmentOf(page)];
    const start = offsetOf(page);
    const depth = view.getUint8(start + DEPTH_AT);
    const branchDepth = depth - (depth % BRANCH_BITS);
    const branch = depth === MAX_DEPTH ? 0 : this.branchAt(hash, branchDepth);
    const upper = branch === 0 ? 0 : take(space, PAGE);
    if (upper === 0) return;
    const links = 1 << (branchDepth + BRANCH_BITS - depth - 1);
    this.point(branch, (linkOf(hash, branchDepth) & -links) | links, links, upper);

    const moving = new Array<number>(2 * view.getInt32(start, true));
    for (let slot = start + SLOT_BYTES, at = 0; at < moving.length; slot += SLOT_BYTES) {
      if (view.getInt32(slot + NODE_AT, true) === 0) continue;
      moving[at++] = view.getInt32(slot, true);
      moving[at++] = view.getInt32(slot + NODE_AT, true);
    }
    space.zeroed(page, PAGE_BYTES);
    view.setUint8(start + DEPTH_AT, depth + 1);
    segments[segmentOf(upper)].view.setUint8(offsetOf(upper) + DEPTH_AT, depth + 1);
    for (let at = 0; at < moving.length; at += 2)
      this.insert(moving[at] << depth < 0 ? upper : page, moving[at], moving[at + 1]);
  }

  /** The branch that comes after `depth` bits of `hash`. It makes one if a page is there, or gives 0. */
  private branchAt(hash: number, depth: number): number {
    const { segments, root } = this;
    const found = descend(segments, root, hash, depth);
    if ((found & 1) === BRANCH) return found;
    const branch = take(this.space, BRANCH);
    if (branch === 0) return 0;
    this.point(branch, 0, 2 ** BRANCH_BITS, found);
    const parentDepth = depth - BRANCH_BITS;
    if (depth === 0) this.root = branch;
    else this.point(descend(segments, root, hash, parentDepth), linkOf(hash, parentDepth), 1, branch);
    return branch;
  }

  private point(branch: number, firstLink: number, links: number, target: number): void {
    for (let link = firstLink; link < firstLink + links; link++)
      setWordAt(this.segments, branch, LINK_BYTES * link, target);
  }
}
