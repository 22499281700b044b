import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ShardhostError } from '../../../src/errors.js';
import type { Clock } from '../../../src/io/clock.js';
import type { Archive } from './archive.js';

// A backup relies on files that it finds in the remote, and a prune deletes those that nobody needs.
// So a backup writes its claim and then looks for prunes, and a prune announces itself and then reads
// the claims: at least one sees the other. A prune renews its announcement, and one that has stood still
// for long is from a dead host. No clock is compared with another's, and no write needs a condition.

const RENEW_MS = 5000;
/** A prune that could not renew for so long gives up. */
const LAPSE_MS = 30_000;
/** Leaves time for the retries of the last deletion. */
const DEAD_MS = 90_000;
const MAX_POLL_MS = 1000;

export class PruneLease {
  private readonly key: string;
  private renewedMs: number | undefined = undefined;

  constructor(
    private readonly archive: Archive,
    host: string,
    private readonly clock: Clock,
  ) {
    this.key = archive.keyOf('pruners', `${host}.${randomUUID()}`);
  }

  /** Comes before each step of the prune. */
  async keep(): Promise<void> {
    const { clock, renewedMs } = this;
    const nowMs = clock.now();
    if (renewedMs !== undefined && nowMs - renewedMs < RENEW_MS) return;
    await this.archive.write(this.key, { nonce: randomUUID() });
    if (clock.now() - (renewedMs ?? nowMs) > LAPSE_MS)
      throw new ShardhostError(
        'TIMEOUT',
        'the store was too slow for the prune to go on safely. Call it again',
      );
    this.renewedMs = nowMs;
  }

  end(): Promise<void> {
    return this.archive.delete(this.key);
  }
}

/** A host does one thing to a shard at a time, so a prune in the name of `host` is a dead one. */
export async function outwaitPrunes(archive: Archive, host: string, clock: Clock): Promise<void> {
  for (const name of (await archive.list('pruners')).keys()) {
    const key = archive.keyOf('pruners', name);
    let last: { readonly version: string; readonly sinceMs: number } | undefined;
    for (let pollMs = 10; ; pollMs = Math.min(2 * pollMs, MAX_POLL_MS)) {
      const found = await archive.store.get(key, archive.call);
      if (found === undefined) break;
      if (last?.version !== found.version) last = { version: found.version, sinceMs: clock.now() };
      if (name.startsWith(`${host}.`) || clock.now() - last.sinceMs > DEAD_MS) await archive.delete(key);
      else await sleep(pollMs, undefined, archive.call);
    }
  }
}
