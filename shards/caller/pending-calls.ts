import type { Region } from '../../src/bytes/region.js';
import { fromErrorData, type ShardhostError } from '../../src/errors.js';
import type { Inbox } from '../transport/inbox.js';
import { Reply } from '../transport/protocol.js';

/** Makes a result of a reply's body, which is borrowed. */
export type Decode<T> = (region: Region, start: number, length: number) => T;

export interface CallOwner {
  readonly name: string;
  /** A call has been answered. These are what it was added with. */
  answered(bytes: number, claim: number): void;
}

/** Records are reused, so that a call allocates only its promise. */
class Call {
  owner: CallOwner | undefined = undefined;
  bytes = 0;
  claim = 0;
  round = 0;
  decode: Decode<unknown> | undefined = undefined;
  resolve: (value: unknown) => void = ignore;
  reject: (error: unknown) => void = ignore;
}

function ignore(): void {}

/** So many idle records are kept after a burst. */
const RETAINED_CALLS = 4096;
const CALLS_PER_ROUND = 256;

/** The calls that one worker has yet to answer, by id. */
export class PendingCalls {
  count = 0;
  private readonly calls: Call[] = [];
  private readonly freeIds: number[] = [];
  private newest = new Call();
  private round = 0;
  private addedThisRound = 0;
  /** How many are unanswered of this round and of the one before. */
  private ofThisRound = 0;
  private ofLastRound = 0;

  /** Like `count`, without the calls that hundreds of others have overtaken, as those of a stalled shard. */
  get recentCount(): number {
    return this.ofThisRound + this.ofLastRound;
  }

  /** The id that the next `add` will use. */
  get nextId(): number {
    return this.freeIds.length > 0 ? this.freeIds[this.freeIds.length - 1] : this.calls.length;
  }

  /** Resolves with the decoded value, or with `undefined` for a reply without one. */
  add<T>(
    owner: CallOwner,
    bytes: number,
    claim: number,
    decode: Decode<T> | undefined,
  ): Promise<T | undefined> {
    const id = this.freeIds.pop() ?? this.calls.push(new Call()) - 1;
    const call = this.calls[id];
    call.owner = owner;
    call.bytes = bytes;
    call.claim = claim;
    call.decode = decode;
    if (this.addedThisRound === CALLS_PER_ROUND) this.nextRound();
    call.round = this.round;
    this.addedThisRound++;
    this.ofThisRound++;
    this.newest = call;
    this.count++;
    return new Promise(this.capture) as Promise<T | undefined>;
  }

  /** Settles the call that the inbox's current record answers. */
  settle({ op, call: id, body }: Inbox): void {
    const { resolve, reject, decode } = this.calls[id];
    this.remove(id);
    try {
      if (op === Reply.done) resolve(undefined);
      else if (op === Reply.value) resolve(decode?.(body.region, body.start, body.length));
      else
        reject(
          fromErrorData(JSON.parse(body.region.bytes.toString('utf8', body.start, body.start + body.length))),
        );
    } catch (error) {
      reject(error);
    }
  }

  rejectAll(errorFor: (shard: string) => ShardhostError): void {
    for (let id = 0; id < this.calls.length; id++) {
      const { owner, reject } = this.calls[id];
      if (owner === undefined) continue;
      this.remove(id);
      reject(errorFor(owner.name));
    }
  }

  private readonly capture = (resolve: (value: unknown) => void, reject: (error: unknown) => void): void => {
    this.newest.resolve = resolve;
    this.newest.reject = reject;
  };

  private nextRound(): void {
    this.round = (this.round + 1) | 0;
    this.addedThisRound = 0;
    this.ofLastRound = this.ofThisRound;
    this.ofThisRound = 0;
  }

  private remove(id: number): void {
    const call = this.calls[id];
    const age = (this.round - call.round) | 0;
    if (age === 0) this.ofThisRound--;
    else if (age === 1) this.ofLastRound--;
    call.owner?.answered(call.bytes, call.claim);
    call.owner = undefined;
    call.decode = undefined;
    call.resolve = ignore;
    call.reject = ignore;
    this.freeIds.push(id);
    if (--this.count > 0 || this.calls.length <= RETAINED_CALLS) return;
    this.calls.length = 0;
    this.freeIds.length = 0;
  }
}
