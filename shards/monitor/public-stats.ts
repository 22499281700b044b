import type { HostStats, ShardStats } from '../api/stats.js';
import { visible } from './visible-text.js';

/** A message may quote a key, and a merge operator's may quote anything. */
const WITHHELD = 'withheld, since it may quote data. host.stats() has it';

function withoutMessage(shard: ShardStats): ShardStats {
  return shard.error === null ? shard : { ...shard, error: { code: shard.error.code, message: WITHHELD } };
}

/** The statistics as JSON that holds nothing of a key or a value, and is safe to print in a terminal. */
export function publicStats(stats: HostStats): string {
  const shards = Object.entries(stats.shards).map(([name, shard]) => [name, withoutMessage(shard)]);
  return `${visible(JSON.stringify({ ...stats, shards: Object.fromEntries(shards) }))}\n`;
}
