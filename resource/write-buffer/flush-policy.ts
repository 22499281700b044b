import type { Owner } from '../ledger.js';

/** Flushing starts when active memtables pass this part of the limit, and goes down to the next. */
export const FLUSH_START = 0.7;
const FLUSH_GOAL = 0.6;
/** With the total this near the limit, active memtables are brought down to half of it. */
export const NEARLY_FULL = 0.85;
/** A memtable counts double after a second without writes, or once others have written so much of the limit. */
const IDLE_MS = 1000;
const IDLE_SHARE = 1 / 8;
/** One of at least this part of the limit is flushed in any case, once others have written a whole limit. */
const STALE_SHARE = 1 / 32;

export interface FlushCandidate {
  readonly owner: Owner;
  readonly activeBytes: number;
  readonly idleMs: number;
  /** What other shards have written since this one did. */
  readonly bypassedBytes: number;
}

export interface WriteBufferState {
  readonly limit: number;
  readonly usedBytes: number;
  /** What would stay in use if no more flushes were asked for. The rest is about to return. */
  readonly activeBytes: number;
  /** The most free bytes that a waiting writer needs, or 0 if none waits. */
  readonly neededBytes: number;
}

/** Which shards to flush, best first. */
export function planFlushes(state: WriteBufferState, candidates: readonly FlushCandidate[]): Owner[] {
  const { limit, usedBytes, activeBytes, neededBytes } = state;
  let goal = activeBytes > FLUSH_START * limit ? FLUSH_GOAL * limit : activeBytes;
  if (usedBytes >= NEARLY_FULL * limit) goal = Math.min(goal, limit / 2);
  if (neededBytes > 0) {
    goal = Math.min(goal, limit - neededBytes);
    // A writer is never left waiting with no flush under way to wake it.
    if (usedBytes <= activeBytes) goal = Math.min(goal, activeBytes - 1);
  }
  const isStale = (candidate: FlushCandidate): boolean =>
    candidate.bypassedBytes >= limit && candidate.activeBytes >= STALE_SHARE * limit;
  if (goal >= activeBytes && !candidates.some(isStale)) return [];

  const scoreOf = ({ activeBytes, idleMs, bypassedBytes }: FlushCandidate): number =>
    activeBytes * (1 + idleMs / IDLE_MS + bypassedBytes / (IDLE_SHARE * limit));
  const ranked = candidates.map((candidate) => ({ candidate, score: scoreOf(candidate) }));
  const victims: Owner[] = [];
  let left = activeBytes;
  for (const { candidate } of ranked.sort((a, b) => b.score - a.score)) {
    if (left <= goal && !isStale(candidate)) continue;
    victims.push(candidate.owner);
    left -= candidate.activeBytes;
  }
  return victims;
}
