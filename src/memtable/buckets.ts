import { type Region, Slice } from '../bytes/region.js';
import type { ChunkSpace } from './chunk-space.js';
import { hashForMemtable } from './key-index.js';
import { Linker } from './linker.js';
import { compareNodes, setWordAt, wordAt } from './node.js';
import { headOver, MAX_HEIGHT, SkipList } from './skip-list.js';
import { BUCKET_TOWER } from './towers.js';

// A bucket holds, in order, the nodes whose prefixes have one 32-bit hash. It starts as a linked
// list, and is promoted to a skip list once it is crowded:
//
//    0  i32  address of its first node, or of its head's links once promoted
//    4  i32  address of the next bucket of its slot
//    8  i32  how many entries were staged for it, or minus its height once promoted
//   12  i32  the hash
//
// The table has a slot for each bucket. It grows by linear hashing, one slot at a time, so no write
// waits for a rehash. Buckets are made and promoted while staging, since that takes memory. Readers
// cannot tell, as neither changes which nodes they reach.

const FIRST_AT = 0;
const CHAIN_AT = 4;
const STATE_AT = 8;
const HASH_AT = 12;
const BUCKET_BYTES = 16;
const HEAD_BYTES = BUCKET_TOWER.stride * MAX_HEIGHT;
const PAGE_SHIFT = 6;
const PAGE_SLOTS = 1 << PAGE_SHIFT;
const PAGE_BYTES = 4 * PAGE_SLOTS;

function placeInPage(slot: number): number {
  return 4 * (slot & (PAGE_SLOTS - 1));
}

/** The slot whose buckets `slot` shares out when it is added. */
function parentOf(slot: number): number {
  return slot ^ (1 << (31 - Math.clz32(slot)));
}

/** The hash table of a `hashSkipList` or `hashLinkList` memtable. */
export class Buckets {
  private readonly pages: number[] = [];
  private slots = 0;
  private readonly prefix = new Slice();
  private readonly linker: Linker;
  /** Since the mark. */
  private readonly made: number[] = [];
  private readonly promoted: number[] = [];

  constructor(
    private readonly segments: readonly Region[],
    private readonly space: ChunkSpace,
    private readonly timeBytes: number,
    private readonly prefixLength: number,
    private readonly longestLinkList: number,
  ) {
    this.linker = new Linker(new SkipList(segments, BUCKET_TOWER, 0, 1), timeBytes);
  }

  /** Whether all the keys that start with `prefix` share a bucket. */
  holdsTogether(prefix: Slice): boolean {
    return this.prefixLength > 0 && prefix.length >= this.prefixLength;
  }

  /** Points `list` at the bucket of `key`, whose hash is `keyHash`. Returns false if it has none. */
  point(list: SkipList, key: Slice, keyHash: number): boolean {
    const bucket = this.lookUp(this.hashOf(key, keyHash));
    if (bucket !== 0) this.pointAt(list, bucket);
    return bucket !== 0;
  }

  /** Takes what linking the node will need. Returns false if memory ran out. */
  stage(node: number, key: Slice, keyHash: number): boolean {
    const segments = this.segments;
    const hash = this.hashOf(key, keyHash);
    const bucket = this.lookUp(hash) || this.make(hash);
    if (bucket === 0) return false;
    // Until the node is linked, its lowest link says where it belongs.
    setWordAt(segments, node, BUCKET_TOWER.at, bucket);
    const state = wordAt(segments, bucket, STATE_AT);
    if (state >= this.longestLinkList) return this.promote(bucket);
    // This is not taken back with the entry, which at worst promotes the bucket early.
    if (state >= 0) setWordAt(segments, bucket, STATE_AT, state + 1);
    return true;
  }

  link(node: number): void {
    const bucket = wordAt(this.segments, node, BUCKET_TOWER.at);
    if (wordAt(this.segments, bucket, STATE_AT) >= 0) {
      this.linkInRow(bucket, node);
      return;
    }
    const linker = this.linker;
    const lastHead = linker.list.head;
    this.pointAt(linker.list, bucket);
    if (linker.list.head !== lastHead) linker.forgetHint();
    linker.link(node);
    setWordAt(this.segments, bucket, STATE_AT, -linker.list.height);
  }

  setMark(): void {
    if (this.made.length > 0) this.made.length = 0;
    if (this.promoted.length > 0) this.promoted.length = 0;
  }

  /** Must come before the memory is given back. */
  undo(): void {
    const segments = this.segments;
    for (const bucket of this.promoted) {
      setWordAt(segments, bucket, FIRST_AT, wordAt(segments, wordAt(segments, bucket, FIRST_AT), 0));
      setWordAt(segments, bucket, STATE_AT, this.longestLinkList);
    }
    this.promoted.length = 0;
    while (this.made.length > 0) this.unmake(this.made.pop() as number);
  }

  private hashOf(key: Slice, keyHash: number): number {
    if (this.prefixLength === 0 || key.length <= this.prefixLength) return keyHash;
    const hash = hashForMemtable(this.prefix.set(key.region, key.start, this.prefixLength));
    this.prefix.clear();
    return hash;
  }

  private slotOf(hash: number): number {
    const slot = hash & (-1 >>> Math.clz32(this.slots));
    return slot < this.slots ? slot : parentOf(slot);
  }

  private firstIn(slot: number): number {
    return wordAt(this.segments, this.pages[slot >> PAGE_SHIFT], placeInPage(slot));
  }

  private setFirstIn(slot: number, bucket: number): void {
    setWordAt(this.segments, this.pages[slot >> PAGE_SHIFT], placeInPage(slot), bucket);
  }

  private lookUp(hash: number): number {
    if (this.slots === 0) return 0;
    const segments = this.segments;
    let bucket = this.firstIn(this.slotOf(hash));
    while (bucket !== 0 && wordAt(segments, bucket, HASH_AT) !== hash)
      bucket = wordAt(segments, bucket, CHAIN_AT);
    return bucket;
  }

  private pointAt(list: SkipList, bucket: number): void {
    const state = wordAt(this.segments, bucket, STATE_AT);
    list.segments = this.segments;
    list.tower = BUCKET_TOWER;
    list.head = headOver(state < 0 ? wordAt(this.segments, bucket, FIRST_AT) : bucket);
    list.height = state < 0 ? -state : 1;
  }

  private make(hash: number): number {
    const { segments, space, pages } = this;
    const bucket = space.takePacked(BUCKET_BYTES);
    if (bucket === 0) return 0;
    if (this.slots === pages.length * PAGE_SLOTS) {
      const page = space.takePacked(PAGE_BYTES);
      if (page === 0) return 0;
      pages.push(page);
    }
    const slot = this.slots++;
    this.setFirstIn(slot, 0);
    if (slot > 0) this.refile(parentOf(slot), 0);
    setWordAt(segments, bucket, FIRST_AT, 0);
    setWordAt(segments, bucket, STATE_AT, 0);
    setWordAt(segments, bucket, HASH_AT, hash);
    this.file(bucket);
    this.made.push(bucket);
    return bucket;
  }

  /** Removes the newest bucket, and the slot that came with it. */
  private unmake(bucket: number): void {
    this.refile(this.slotOf(wordAt(this.segments, bucket, HASH_AT)), bucket);
    this.refile(--this.slots, 0);
    if (this.slots === (this.pages.length - 1) * PAGE_SLOTS) this.pages.pop();
  }

  private file(bucket: number): void {
    const slot = this.slotOf(wordAt(this.segments, bucket, HASH_AT));
    setWordAt(this.segments, bucket, CHAIN_AT, this.firstIn(slot));
    this.setFirstIn(slot, bucket);
  }

  /** Moves each bucket of a slot to where it now belongs, except `dropped`. */
  private refile(slot: number, dropped: number): void {
    let bucket = this.firstIn(slot);
    this.setFirstIn(slot, 0);
    while (bucket !== 0) {
      const next = wordAt(this.segments, bucket, CHAIN_AT);
      if (bucket !== dropped) this.file(bucket);
      bucket = next;
    }
  }

  private promote(bucket: number): boolean {
    const { segments, space, linker } = this;
    const links = space.zeroed(space.takePacked(HEAD_BYTES), HEAD_BYTES);
    if (links === 0) return false;
    let node = wordAt(segments, bucket, FIRST_AT);
    linker.list.head = headOver(links);
    linker.list.height = 1;
    linker.forgetHint();
    while (node !== 0) {
      const next = wordAt(segments, node, BUCKET_TOWER.at);
      linker.link(node);
      node = next;
    }
    setWordAt(segments, bucket, FIRST_AT, links);
    setWordAt(segments, bucket, STATE_AT, -linker.list.height);
    this.promoted.push(bucket);
    return true;
  }

  private linkInRow(bucket: number, node: number): void {
    const segments = this.segments;
    let before = headOver(bucket);
    let next = wordAt(segments, before, BUCKET_TOWER.at);
    while (next !== 0 && compareNodes(segments, next, node, this.timeBytes) < 0) {
      before = next;
      next = wordAt(segments, before, BUCKET_TOWER.at);
    }
    setWordAt(segments, node, BUCKET_TOWER.at, next);
    setWordAt(segments, before, BUCKET_TOWER.at, node);
  }
}
