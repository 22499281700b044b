import { ByteWriter } from '../bytes/byte-writer.js';
import { compareSlices, type Slice } from '../bytes/region.js';
import { corruption } from '../errors.js';

/** Follows a series of entries, and refuses one that does not sort after the one before. */
export class EntryOrder {
  private readonly key = new ByteWriter();
  private sequence = -1;

  get lastKey(): Slice {
    return this.key.contents();
  }

  /** Returns whether the entry is the first of its key. */
  pass(key: Slice, sequence: number): boolean {
    const order = this.sequence < 0 ? 1 : compareSlices(key, this.lastKey);
    if (order < 0 || (order === 0 && sequence >= this.sequence))
      throw corruption('its keys are out of order');
    this.key.reset().slice(key);
    this.sequence = sequence;
    return order > 0;
  }
}
