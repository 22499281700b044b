import type { HostStats, ShardStats } from '../../api/stats.js';
import { growth, reasonsOf } from '../shard-counters.js';

export const MAX_REPORTED_SHARDS = 100;
/** Each newcomer starts new series in Prometheus, so places change hands slowly. */
const MAX_NEWCOMERS = 10;
const INCUMBENT_FACTOR = 2;
const HALF_LIFE_MS = 300_000;
/** What a block lookup and a millisecond of stall weigh, against a byte written. */
const LOOKUP_BYTES = 1024;
const STALL_MS_BYTES = 16 * 1024;

interface Standing {
  readonly work: number;
  /** Its recent work: older work fades. */
  readonly score: number;
}

function workOf({ writtenBytes, cacheHits, cacheMisses, stalledMs }: ShardStats): number {
  const waitedMs = reasonsOf(stalledMs).reduce((sum, [, ms]) => sum + ms, 0);
  return writtenBytes + LOOKUP_BYTES * (cacheHits + cacheMisses) + STALL_MS_BYTES * waitedMs;
}

/** Chooses the shards that get series of their own: the failing, and then the busiest of late. */
export class ReportedShards {
  private standings = new Map<string, Standing>();
  private reported: ReadonlySet<string> = new Set();
  private lastMs = 0;

  choose(atMs: number, shards: HostStats['shards']): ReadonlySet<string> {
    const fading = 0.5 ** ((atMs - this.lastMs) / HALF_LIFE_MS);
    const standings = new Map<string, Standing>();
    const ranked = Object.entries(shards).map(([name, shard]) => {
      const before = this.standings.get(name);
      const work = workOf(shard);
      const score = fading * (before?.score ?? 0) + growth(work, before?.work);
      standings.set(name, { work, score });
      const isIncumbent = this.reported.has(name);
      return {
        name,
        isIncumbent,
        isFailing: shard.error !== null,
        rank: (score + 1) * (isIncumbent ? INCUMBENT_FACTOR : 1),
      };
    });
    ranked.sort((a, b) => Number(b.isFailing) - Number(a.isFailing) || b.rank - a.rank);
    const vacancies = MAX_REPORTED_SHARDS - ranked.filter(({ isIncumbent }) => isIncumbent).length;
    let newcomers = Math.max(vacancies, MAX_NEWCOMERS);
    const admitted = ranked.filter(({ isIncumbent }) => isIncumbent || newcomers-- > 0);
    this.reported = new Set(admitted.slice(0, MAX_REPORTED_SHARDS).map(({ name }) => name));
    this.standings = standings;
    this.lastMs = atMs;
    return this.reported;
  }
}
