import { offsetOf, segmentOf } from '../bytes/address.js';
import { ByteWriter } from '../bytes/byte-writer.js';
import { type Region, Slice } from '../bytes/region.js';
import { type EntryType, PUT } from '../entry.js';
import {
  keyLengthOf,
  keyOffsetOf,
  PIECE_BYTES_AT,
  PIECE_LENGTH_AT,
  pointAtValue,
  SEQUENCE_AT,
  typeOf,
  VALUE_LENGTH_AT,
} from './node.js';

/** The half of a cursor that shows a node as an entry. A subclass knows the order of the nodes. */
export class NodeCursor {
  valid = false;
  readonly key = new Slice();
  sequence = 0;
  type: EntryType = PUT;

  protected node = 0;
  private readonly wholeValue = new Slice();
  private readonly joinedValue = new ByteWriter();

  constructor(
    protected segments: readonly Region[],
    protected timeBytes: number,
  ) {}

  value(): Slice {
    if (pointAtValue(this.segments, this.node, this.timeBytes, this.wholeValue)) return this.wholeValue;
    const { region, start, length } = this.key;
    const valueLength = region.view.getUint32(offsetOf(this.node) + VALUE_LENGTH_AT, true);
    return this.joinPieces(region.view.getInt32(start + length + this.timeBytes, true), valueLength);
  }

  close(): void {
    this.valid = false;
    this.joinedValue.reset();
  }

  /** 0 ends the walk. */
  protected moveTo(node: number): void {
    this.node = node;
    this.valid = node !== 0;
    if (node === 0) return;
    const region = this.segments[segmentOf(node)];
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
      const region = this.segments[segmentOf(piece)];
      const offset = offsetOf(piece);
      joined.range(region, offset + PIECE_BYTES_AT, region.view.getUint32(offset + PIECE_LENGTH_AT, true));
      piece = region.view.getInt32(offset, true);
    }
    return joined.contents();
  }
}
