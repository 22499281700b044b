import type { Slice } from '../bytes/region.js';
import type { EntryType } from '../entry.js';

/** An entry from a damaged database. It owns its bytes, and any time follows its key. */
export interface FoundEntry {
  readonly key: Slice;
  readonly sequence: number;
  readonly type: EntryType;
  readonly value: Slice;
}

/** Takes a sentence about something that could not be saved. */
export type LossListener = (loss: string) => void;
