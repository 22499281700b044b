import { ByteWriter } from '../bytes/byte-writer.js';
import { compareSlices, Slice } from '../bytes/region.js';
import { compareTimes } from '../entry.js';
import { corruption } from '../errors.js';

/** Follows a series of entries, and refuses one that does not sort after the one before. */
export class EntryOrder {
  readonly lastKey = new Slice();
  private readonly timedKey = new ByteWriter();
  private sequence = -1;

  constructor(private readonly timeBytes: number) {}

  /** Returns whether the entry is the first of its key. */
  pass(key: Slice, sequence: number): boolean {
    const order = this.sequence < 0 ? 1 : compareSlices(key, this.lastKey);
    const timeOrder = order === 0 && this.timeBytes > 0 ? compareTimes(key, this.lastKey) : 0;
    if ((order || timeOrder || this.sequence - sequence) <= 0) throw corruption('its keys are out of order');
    this.timedKey.reset().range(key.region, key.start, key.length + this.timeBytes);
    this.lastKey.set(this.timedKey.region, 0, key.length);
    this.sequence = sequence;
    return order > 0;
  }
}
