import { offsetOf, segmentOf } from '../bytes/address.js';
import { ByteWriter } from '../bytes/byte-writer.js';
import { Region, Slice } from '../bytes/region.js';
import { type EntryType, PUT } from '../entry.js';
import type { Cursor } from '../read/cursor.js';
import {
  isValueApart,
  keyLengthOf,
  keyOffsetOf,
  PIECE_BYTES_AT,
  PIECE_LENGTH_AT,
  SEQUENCE_AT,
  SkipList,
  type SkipListImage,
  typeOf,
  VALUE_LENGTH_AT,
} from './skip-list.js';

const NO_LIST = new SkipList([], 0, 0);

export class MemtableCursor implements Cursor {
  valid = false;
  readonly key = new Slice();
  sequence = 0;
  type: EntryType = PUT;

  private list = NO_LIST;
  private node = 0;
  private readonly wholeValue = new Slice();
  private readonly joinedValue = new ByteWriter();
  /** Nodes have no backward links. Going back, these are the current key's newer versions. */
  private readonly newer: number[] = [];

  static overImage(image: SkipListImage): MemtableCursor {
    const segments: Region[] = [];
    for (const [index, memory] of image.segments) segments[index] = new Region(memory);
    return new MemtableCursor().open(new SkipList(segments, image.head, image.height));
  }

  open(list: SkipList): this {
    this.list = list;
    return this;
  }

  value(): Slice {
    const { region, start, length: keyLength } = this.key;
    const length = region.view.getUint32(offsetOf(this.node) + VALUE_LENGTH_AT, true);
    if (!isValueApart(region.view.getInt32(offsetOf(this.node), true)))
      return this.wholeValue.set(region, start + keyLength, length);
    const piece = region.view.getInt32(start + keyLength, true);
    const home = this.list.segments[segmentOf(piece)];
    const isWhole = home.view.getInt32(offsetOf(piece), true) === 0;
    return isWhole
      ? this.wholeValue.set(home, offsetOf(piece) + PIECE_BYTES_AT, length)
      : this.joinPieces(piece, length);
  }

  seek(target: Slice): void {
    this.moveTo(this.list.nextOf(this.list.findBeforeKey(target), 0));
  }

  seekBefore(target: Slice | undefined): void {
    const node = target === undefined ? this.list.findLast() : this.list.findBeforeKey(target);
    this.newer.length = 0;
    this.moveTo(node === this.list.head ? 0 : node);
  }

  next(): void {
    this.moveTo(this.list.nextOf(this.node, 0));
  }

  previous(): void {
    const list = this.list;
    if (this.newer.length === 0) {
      let node = list.findBeforeKey(this.key);
      for (; node !== this.node; node = list.nextOf(node, 0)) this.newer.push(node);
    }
    const node = this.newer.pop() as number;
    this.moveTo(node === list.head ? 0 : node);
  }

  close(): void {
    this.list = NO_LIST;
    this.valid = false;
    this.joinedValue.reset();
  }

  private moveTo(node: number): void {
    this.node = node;
    this.valid = node !== 0;
    if (node === 0) return;
    const region = this.list.segments[segmentOf(node)];
    const offset = offsetOf(node);
    const shape = region.view.getInt32(offset, true);
    this.key.set(region, offset + keyOffsetOf(shape), keyLengthOf(shape));
    this.sequence = region.view.getFloat64(offset + SEQUENCE_AT, true);
    this.type = typeOf(shape) as EntryType;
  }

  private joinPieces(first: number, length: number): Slice {
    const joined = this.joinedValue;
    joined.length = 0;
    joined.ensure(length);
    for (let piece = first; piece !== 0; ) {
      const region = this.list.segments[segmentOf(piece)];
      const offset = offsetOf(piece);
      joined.range(region, offset + PIECE_BYTES_AT, region.view.getUint32(offset + PIECE_LENGTH_AT, true));
      piece = region.view.getInt32(offset, true);
    }
    return joined.contents();
  }
}
