import { ByteReader } from '../bytes/byte-reader.js';
import { ByteWriter } from '../bytes/byte-writer.js';
import { Slice } from '../bytes/region.js';
import { corruption } from '../errors.js';
import { entriesLength } from './block.js';

/** One pass over the entries of an index or meta block. Data blocks have `BlockCursor`. */
export class BlockEntries {
  readonly key = new ByteWriter();
  /** Positioned at the value. Without value lengths, the caller reads the value before `next`. */
  readonly reader = new ByteReader();
  shared = 0;
  valueLength = 0;
  /** From the start of the entries. */
  entryOffset = 0;
  private start = 0;
  private valueEnd = 0;
  private hasValueLengths = true;

  open(entries: Slice, hasValueLengths: boolean): this {
    this.reader.reset(entries.region, entries.start, entries.start + entries.length);
    this.start = entries.start;
    this.valueEnd = entries.start;
    this.hasValueLengths = hasValueLengths;
    this.key.length = 0;
    return this;
  }

  /** How far `reader` is from the start of the entries. */
  get readOffset(): number {
    return this.reader.position - this.start;
  }

  next(): boolean {
    const { reader, key } = this;
    if (this.hasValueLengths) reader.position = this.valueEnd;
    if (reader.done) return false;
    this.entryOffset = reader.position - this.start;
    this.shared = reader.varint();
    const unshared = reader.varint();
    this.valueLength = this.hasValueLengths ? reader.varint() : 0;
    if (this.shared > key.length) throw corruption('a key shares more bytes than the one before it has');
    key.length = this.shared;
    key.range(reader.region, reader.skip(unshared), unshared);
    reader.position = reader.skip(this.valueLength);
    this.valueEnd = reader.position + this.valueLength;
    return true;
  }
}

const MAX_META_NAME_BYTES = 1024;

/** The metaindex or the properties, with the values at their own offsets in a copy of it. */
export function parseMetaBlock(block: Slice): Map<string, Slice> {
  const copy = Slice.over(block.copy());
  const entries = new BlockEntries().open(copy.set(copy.region, 0, entriesLength(copy)), true);
  const found = new Map<string, Slice>();
  while (entries.next()) {
    if (entries.key.length > MAX_META_NAME_BYTES) continue;
    const name = entries.key.region.bytes.toString('latin1', 0, entries.key.length);
    found.set(name, new Slice().set(copy.region, entries.reader.position, entries.valueLength));
  }
  return found;
}
