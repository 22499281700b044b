import { Op } from '../transport/protocol.js';
import type { ShardEntry } from './shard-entry.js';
import type { WorkerLink } from './worker-link.js';

/** The state of a shard at one moment, which its worker keeps readable for a snapshot or an iterator. */
export class Hold {
  readonly id: number;
  /** Rejects if the shard could not be opened. */
  readonly taken: Promise<unknown>;
  isReleased = false;
  private readonly link: WorkerLink;

  /** Holds the state as of this call, or the same as `original`. */
  constructor(
    readonly shard: ShardEntry,
    private readonly kind: 'iterators' | 'snapshots',
    original?: Hold,
  ) {
    this.link = original?.connect() ?? shard.connect();
    this.id = shard.newHoldId();
    const at = this.link.begin(Op.hold, 0, shard.owner, this.id, 4);
    this.link.region.view.setInt32(at, original?.id ?? 0, true);
    this.taken = shard.send(this.link, 0);
    // Nobody may ever read from an iterator. Whoever does awaits this and gets the error.
    this.taken.catch(() => undefined);
    shard[kind]++;
  }

  /** The link on which reads of this state go. */
  connect(): WorkerLink {
    const what = this.kind === 'iterators' ? 'iterator' : 'snapshot';
    if (this.isReleased) throw this.shard.error('CLOSED', `the ${what} is closed`);
    if (this.link.isEnded)
      throw this.shard.error('WORKER_LOST', `the ${what} was lost with its worker. Make a new one`);
    if (this.shard.state !== 'live') throw this.shard.error('SHARD_NOT_FOUND', 'it has been dropped');
    return this.link;
  }

  /** It takes effect in call order, so there is nothing to wait for, even behind a stall. */
  release(): void {
    const { shard } = this;
    if (this.isReleased) return;
    this.isReleased = true;
    shard[this.kind]--;
    if (this.link.isEnded || shard.gate.isClosed || shard.state !== 'live') return;
    shard.ask(Op.release, this.id).catch(() => undefined);
  }
}
