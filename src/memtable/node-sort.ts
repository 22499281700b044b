import { offsetOf, segmentOf } from '../bytes/address.js';
import type { Region } from '../bytes/region.js';
import { compareNodes, keyLengthOf, keyOffsetOf, wordAt } from './node.js';

// Comparing two nodes costs two cache misses, so this sort avoids it. It copies four bytes of every key
// into an array, sorts by those, and then does the same with the next four wherever they were equal.

const DIGIT_BYTES = 4;
/** Up to this many, counting the 256 values of a byte costs more than inserting. */
const MAX_INSERTED_NODES = 48;

/** Sorts in place, in the order of `compareNodes`. It is quickest if a key's versions come newest first. */
export function sortNodes(segments: readonly Region[], nodes: Int32Array, timeBytes: number): void {
  new NodeSort(segments, nodes, timeBytes).run();
}

class NodeSort {
  private readonly digits: Int32Array;
  private readonly spareDigits: Int32Array;
  private readonly spareNodes: Int32Array;
  private readonly places = new Int32Array(256);
  /** Triples: the start and end of a stretch, and how many leading bytes its keys share. */
  private readonly unsorted: number[] = [];

  constructor(
    private readonly segments: readonly Region[],
    private readonly nodes: Int32Array,
    private readonly timeBytes: number,
  ) {
    this.digits = new Int32Array(nodes.length);
    this.spareDigits = new Int32Array(nodes.length);
    this.spareNodes = new Int32Array(nodes.length);
  }

  run(): void {
    const unsorted = this.unsorted;
    unsorted.push(0, this.nodes.length, 0);
    while (unsorted.length > 0) {
      const depth = unsorted.pop() as number;
      const end = unsorted.pop() as number;
      const start = unsorted.pop() as number;
      if (this.loadDigits(start, end, depth)) {
        const rest = this.moveEndedKeysFirst(start, end, depth);
        this.sortByComparing(start, rest);
        if (end - rest > 1) unsorted.push(rest, end, depth);
      } else {
        if (end - start <= MAX_INSERTED_NODES) this.sortByInserting(start, end);
        else this.sortByCounting(start, end);
        this.noteTies(start, end, depth + DIGIT_BYTES);
      }
    }
  }

  /** Keys are padded with zeros. Returns whether any has no bytes left. */
  private loadDigits(start: number, end: number, depth: number): boolean {
    const { segments, nodes, digits } = this;
    let hasEnded = false;
    for (let index = start; index < end; index++) {
      const view = segments[segmentOf(nodes[index])].view;
      const offset = offsetOf(nodes[index]);
      const shape = view.getInt32(offset, true);
      const at = offset + keyOffsetOf(shape) + depth;
      const left = keyLengthOf(shape) - depth;
      let digit = 0;
      if (left >= DIGIT_BYTES) digit = view.getInt32(at);
      else for (let byte = 0; byte < left; byte++) digit |= view.getUint8(at + byte) << (24 - 8 * byte);
      digits[index] = digit;
      if (left <= 0) hasEnded = true;
    }
    return hasEnded;
  }

  /** A key that ends within the shared bytes is a prefix of those that go on. Returns where those start. */
  private moveEndedKeysFirst(start: number, end: number, depth: number): number {
    const { segments, nodes, spareNodes } = this;
    let ended = start;
    let others = 0;
    for (let index = start; index < end; index++) {
      const node = nodes[index];
      if (keyLengthOf(wordAt(segments, node, 0)) <= depth) nodes[ended++] = node;
      else spareNodes[others++] = node;
    }
    for (let index = 0; index < others; index++) nodes[ended + index] = spareNodes[index];
    return ended;
  }

  private noteTies(start: number, end: number, depth: number): void {
    const digits = this.digits;
    for (let first = start, index = start + 1; index <= end; index++) {
      if (index < end && digits[index] === digits[first]) continue;
      if (index - first > 1) this.unsorted.push(first, index, depth);
      first = index;
    }
  }

  /** For keys that have no bytes left to tell them apart. */
  private sortByComparing(start: number, end: number): void {
    const { segments, nodes, timeBytes } = this;
    for (let index = start + 1; index < end; index++) {
      if (compareNodes(segments, nodes[index - 1], nodes[index], timeBytes) <= 0) continue;
      nodes.subarray(start, end).sort((a, b) => compareNodes(segments, a, b, timeBytes));
      return;
    }
  }

  private sortByInserting(start: number, end: number): void {
    const { nodes, digits } = this;
    for (let index = start + 1; index < end; index++) {
      const digit = digits[index];
      const node = nodes[index];
      let place = index;
      for (; place > start && digits[place - 1] >>> 0 > digit >>> 0; place--) {
        digits[place] = digits[place - 1];
        nodes[place] = nodes[place - 1];
      }
      digits[place] = digit;
      nodes[place] = node;
    }
  }

  /** One stable pass for each byte in which the digits differ, the lowest first. */
  private sortByCounting(start: number, end: number): void {
    const digits = this.digits;
    let differing = 0;
    for (let index = start + 1; index < end; index++) differing |= digits[index] ^ digits[start];
    for (let shift = 0; shift < 32; shift += 8) {
      if (((differing >>> shift) & 0xff) !== 0) this.sortByByte(start, end, shift);
    }
  }

  private sortByByte(start: number, end: number, shift: number): void {
    const { nodes, digits, spareNodes, spareDigits, places } = this;
    places.fill(0);
    for (let index = start; index < end; index++) {
      spareDigits[index] = digits[index];
      spareNodes[index] = nodes[index];
      places[(digits[index] >>> shift) & 0xff]++;
    }
    for (let byte = 0, place = start; byte < places.length; byte++) {
      const count = places[byte];
      places[byte] = place;
      place += count;
    }
    for (let index = start; index < end; index++) {
      const place = places[(spareDigits[index] >>> shift) & 0xff]++;
      digits[place] = spareDigits[index];
      nodes[place] = spareNodes[index];
    }
  }
}
