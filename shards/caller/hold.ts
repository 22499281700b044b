import { Flag, Op } from '../transport/protocol.js';
import type { OutgoingScope } from '../transport/scope.js';
import type { ShardEntry } from './shard-entry.js';
import type { WorkerLink } from './worker-link.js';

const wasOvertaken = (): boolean => true;

/** The state of a shard at one moment, which its worker keeps readable for a snapshot or an iterator. */
export class Hold {
  readonly id: number;
  /** Rejects if the shard could not be opened. Gives true if a later commit has passed it. */
  readonly taken: Promise<boolean | undefined>;
  /** Why it could not be taken, once that is known. */
  failure: unknown = undefined;
  isReleased = false;
  private lateUses = 0;
  private readonly link: WorkerLink;
  private readonly stay: number;

  /** Holds the state as of this call, or the same as `original`. A transaction's `scope` adds its writes. */
  constructor(
    readonly shard: ShardEntry,
    private readonly kind: 'iterators' | 'snapshots',
    original?: Hold,
    scope?: OutgoingScope,
  ) {
    this.link = original?.connect() ?? shard.connect();
    this.stay = shard.stay;
    this.id = shard.newHoldId();
    const at = this.link.begin(
      Op.hold,
      scope ? Flag.scoped : 0,
      shard.owner,
      this.id,
      (scope?.length ?? 0) + 4,
    );
    this.link.region.view.setInt32(scope?.write(this.link.region, at) ?? at, original?.id ?? 0, true);
    this.taken = shard.sendRead(this.link, 0, wasOvertaken);
    // Nobody may ever read from an iterator. Whoever does awaits this and gets the error.
    this.taken.catch((error) => {
      this.failure = error;
    });
    shard[kind]++;
    if (scope !== undefined) for (const hold of [this, original]) hold?.outlast(this.taken);
  }

  /** The link on which reads of this state go. */
  connect(): WorkerLink {
    const what = this.kind === 'iterators' ? 'iterator' : 'snapshot';
    if (this.isReleased) throw this.shard.error('CLOSED', `the ${what} is closed`);
    if (this.link.isEnded)
      throw this.shard.error('WORKER_LOST', `the ${what} was lost with its worker. Make a new one`);
    this.shard.checkPresent(this.stay);
    return this.link;
  }

  /** It takes effect in call order, so there is nothing to wait for, even behind a stall. */
  release(): void {
    const { shard } = this;
    if (this.isReleased) return;
    this.isReleased = true;
    shard[this.kind]--;
    if (this.lateUses === 0) this.sendRelease();
  }

  /** For a transaction's call, which may wait for a lock outside its shard's queue, where a release would pass it. */
  outlast(call: Promise<unknown>): void {
    const ended = (): void => {
      if (--this.lateUses === 0 && this.isReleased) this.sendRelease();
    };
    this.lateUses++;
    call.then(ended, ended);
  }

  private sendRelease(): void {
    const { shard } = this;
    if (this.link.isEnded || shard.gate.isClosed || shard.state !== 'live' || shard.stay !== this.stay)
      return;
    shard.ask(Op.release, this.id).catch(() => undefined);
  }
}
