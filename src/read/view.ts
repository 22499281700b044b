import { MAX_TIME } from '../entry.js';
import type { Family } from '../family.js';
import type { Memtable } from '../memtable/memtable.js';

/** A transaction's own writes up to `sequence`, which lie over all that is committed. */
export interface Overlay {
  readonly memtable: Memtable;
  readonly sequence: number;
}

/** What a read looks at, beside its sequence. */
export interface View {
  readonly family: Family;
  /** `MAX_TIME` for the latest, and in a family without timestamps. */
  readonly time: bigint;
  readonly overlay: Overlay | undefined;
}

const FIRST_OVERLAY_SEQUENCE = 2 ** 53;

/** Above every real sequence, where a number holds only even integers. */
export function overlaySequence(index: number): number {
  return FIRST_OVERLAY_SEQUENCE + 2 * index;
}

export function latestOf(family: Family): View {
  return { family, time: MAX_TIME, overlay: undefined };
}

/** Whether a read at `readSequence` sees a write. */
export function sees(view: View, readSequence: number, sequence: number, time: bigint): boolean {
  const limit = sequence >= FIRST_OVERLAY_SEQUENCE ? (view.overlay as Overlay).sequence : readSequence;
  return sequence <= limit && time <= view.time;
}
