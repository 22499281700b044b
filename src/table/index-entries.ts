import { Slice } from '../bytes/region.js';
import { SUFFIX_BYTES } from '../entry.js';
import { corruption } from '../errors.js';
import { BlockEntries } from './block-entries.js';
import type { IndexFormat } from './properties.js';
import { TRAILER_BYTES } from './stored-block.js';

/** One pass over an index as a file stores it, in any of RocksDB's encodings. */
export class IndexEntries {
  /** The separator's user key, without a time: at or after its block's last key. */
  readonly key = new Slice();
  offset = 0;
  size = 0;
  private readonly entries = new BlockEntries();
  private format: IndexFormat | undefined = undefined;

  open(entries: Slice, format: IndexFormat): this {
    this.entries.open(entries, !format.isDeltaEncoded);
    this.format = format;
    return this;
  }

  /** Whether reading could begin at this entry. */
  get standsAlone(): boolean {
    return this.entries.shared === 0;
  }

  get entryOffset(): number {
    return this.entries.entryOffset;
  }

  get entryEnd(): number {
    return this.entries.readOffset;
  }

  next(): boolean {
    const { entries } = this;
    const format = this.format as IndexFormat;
    if (!entries.next()) return false;
    const tailBytes = format.timeBytes + (format.hasUserKeys ? 0 : SUFFIX_BYTES);
    this.key.set(entries.key.region, 0, entries.key.length - tailBytes);
    if (this.key.length < 0) throw corruption('an index key is too short');
    if (format.isDeltaEncoded && entries.shared > 0) {
      this.offset += this.size + TRAILER_BYTES;
      this.size += entries.reader.signedVarint();
    } else {
      this.offset = entries.reader.varint();
      this.size = entries.reader.varint();
    }
    if (format.hasFirstKeys) entries.reader.skip(entries.reader.varint());
    return true;
  }
}
