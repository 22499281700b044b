import { ShardhostError } from '../../src/errors.js';
import { Hold } from '../caller/hold.js';
import type { ShardEntry } from '../caller/shard-entry.js';
import type { Abandoned } from './place.js';
import type { Snapshot } from './types.js';

const MAX_ATTEMPTS = 20;

/** One hold on each of some shards. */
class Holds extends Map<ShardEntry, Hold> {
  release(): void {
    for (const hold of this.values()) hold.release();
  }
}

export class HeldSnapshot implements Snapshot {
  readonly #holds: Holds;

  constructor(holds: Holds) {
    this.#holds = holds;
  }

  /** The hold behind a `snapshot` option. */
  static holdOf(option: unknown, shard: ShardEntry): Hold | undefined {
    if (option === undefined || option === null) return undefined;
    const hold = option instanceof HeldSnapshot ? option.#holds.get(shard) : undefined;
    if (hold?.failure !== undefined) throw hold.failure;
    if (hold !== undefined) return hold;
    throw shard.error(
      'INVALID_ARGUMENT',
      "the snapshot option must be the result of this shard's snapshot(), or of a host.snapshot() that includes it",
    );
  }

  async close(): Promise<void> {
    this.#holds.release();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/**
 * Every call is made on this thread and each shard takes its calls in order, so holds that are sent
 * in one step are one cut, whatever the workers. Unless `needsAll`, a shard that cannot be opened
 * fails only the reads of it.
 */
export async function takeSnapshot(
  shards: readonly ShardEntry[],
  needsAll: boolean,
  abandoned: Abandoned,
): Promise<Snapshot> {
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    for (const shard of shards) {
      if (needsAll) shard.accept();
      else shard.gate.check();
    }
    const holds = new Holds();
    try {
      for (const shard of shards) if (shard.state === 'live') holds.set(shard, new Hold(shard, 'snapshots'));
      const taken = [...holds.values()].map(({ taken }) => (needsAll ? taken : taken.catch(() => undefined)));
      // A commit may pass a queue that waits for its lock. The cut would then have it, and lack what came before it elsewhere.
      const isSkewed = (await Promise.all(taken)).includes(true) && shards.length > 1;
      if (!isSkewed) {
        const snapshot = new HeldSnapshot(holds);
        abandoned.register(snapshot, holds);
        return snapshot;
      }
    } catch (error) {
      holds.release();
      throw error;
    }
    holds.release();
  }
  throw new ShardhostError(
    'TIMEOUT',
    'snapshot() found no moment at which no write of these shards waited for the lock of a transaction',
  );
}
