import { MAX_TIME } from '../entry.js';
import type { TableContents } from '../manifest/version-edit.js';

/** What a builder counts for one table. RocksDB checks the entry count, and divides by the raw sizes. */
export class TableTally {
  /** Range deletions count here, as deletions, and as garbage. */
  entries = 0;
  deletions = 0;
  garbage = 0;
  merges = 0;
  rangeDeletions = 0;
  rawKeyBytes = 0;
  rawValueBytes = 0;
  smallestSequence = 0;
  largestSequence = 0;
  earliestTime: bigint = MAX_TIME;
  latestTime = 0n;

  dataBlocks = 0;
  dataBytes = 0;
  indexBytes = 0;
  indexPartitions = 0;
  topIndexBytes = 0;
  filterBytes = 0;

  get contents(): TableContents {
    const { entries, garbage, merges, rangeDeletions } = this;
    return { entries, garbage, merges, rangeDeletions };
  }

  addEntry(sequence: number, keyBytes: number, valueBytes: number): void {
    if (this.entries++ === 0) {
      this.smallestSequence = sequence;
      this.largestSequence = sequence;
    } else if (sequence < this.smallestSequence) this.smallestSequence = sequence;
    else if (sequence > this.largestSequence) this.largestSequence = sequence;
    this.rawKeyBytes += keyBytes;
    this.rawValueBytes += valueBytes;
  }

  addTime(time: bigint): void {
    if (time < this.earliestTime) this.earliestTime = time;
    if (time > this.latestTime) this.latestTime = time;
  }
}
