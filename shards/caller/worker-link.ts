import type { Region } from '../../src/bytes/region.js';
import type { ShardhostError } from '../../src/errors.js';
import { Channel, type ChannelEnd } from '../transport/channel.js';
import type { KeepAlive } from './keep-alive.js';
import { type CallOwner, type Decode, PendingCalls } from './pending-calls.js';

const MAX_REPLIES_PER_POLL = 128;
/** With so many recent calls waiting, watching for each reply only takes a core from others. The worker wakes us in time. */
const DEEP_QUEUE = 32;
/** `queueMicrotask` makes an async resource, which costs a twentieth of a lone call. */
const RESOLVED = Promise.resolve();

/** The caller's end of the channel to one worker. It lasts as long as that worker does. */
export class WorkerLink {
  /** How many shards the worker has been given. */
  shards = 0;
  isEnded = false;
  private readonly channel: Channel;
  private readonly pending = new PendingCalls();
  private isFlushDue = false;
  private isPolling = false;
  private isHoldingProcess = false;

  /** `onDemand` is called whenever calls begin to wait. */
  constructor(
    end: ChannelEnd,
    private readonly keepAlive: KeepAlive,
    private readonly onDemand: () => void,
  ) {
    this.channel = new Channel(end, 'caller', () => {
      if (!this.isPolling) this.poll();
    });
  }

  /** Where the body of the request just begun goes. */
  get region(): Region {
    return this.channel.outbox.region;
  }

  /** Returns the position of the body. Write it without a pause, and then call `send`. */
  begin(op: number, flags: number, shard: number, argument: number, bodyLength: number): number {
    return this.channel.outbox.add(op, flags, this.pending.nextId, shard, argument, bodyLength);
  }

  send<T>(
    owner: CallOwner,
    bytes: number,
    claim: number,
    decode: Decode<T> | undefined,
  ): Promise<T | undefined> {
    if (!this.isFlushDue) {
      // A microtask runs after the continuations that are due already, so their calls go out together.
      this.isFlushDue = true;
      void RESOLVED.then(this.flush);
    }
    return this.pending.add(owner, bytes, claim, decode);
  }

  /** The worker has gone. What it had answered stands, and all else is rejected. */
  end(errorFor: (shard: string) => ShardhostError): void {
    this.isEnded = true;
    this.receive();
    this.pending.rejectAll(errorFor);
    this.holdProcess(false);
    this.channel.close();
  }

  private readonly flush = (): void => {
    this.isFlushDue = false;
    if (this.isEnded) return;
    this.channel.outbox.flush();
    if (this.isPolling) return;
    this.isPolling = true;
    setImmediate(this.poll);
    this.onDemand();
  };

  private readonly poll = (): void => {
    const { channel } = this;
    this.isPolling = false;
    if (this.isEnded) return;
    const watches = this.pending.recentCount < DEEP_QUEUE;
    if (watches && this.pending.count > 0 && !channel.inbox.hasRecords) channel.spin();
    const hadReplies = this.receive();
    channel.outbox.flush();
    if (
      (hadReplies && this.pending.recentCount < DEEP_QUEUE) ||
      (this.pending.count > 0 && !channel.sleep())
    ) {
      this.isPolling = true;
      setImmediate(this.poll);
    } else this.holdProcess(this.pending.count > 0);
  };

  private receive(): boolean {
    const { inbox } = this.channel;
    if (!inbox.hasRecords) return false;
    // Ends at a bound, so that the callers get to send more while the worker still has work.
    for (let count = 0; (count < MAX_REPLIES_PER_POLL || this.isEnded) && inbox.next(); count++)
      this.pending.settle(inbox);
    inbox.body.clear();
    inbox.release(inbox.position);
    return true;
  }

  private holdProcess(isWaiting: boolean): void {
    if (isWaiting === this.isHoldingProcess) return;
    this.isHoldingProcess = isWaiting;
    if (isWaiting) this.keepAlive.hold();
    else this.keepAlive.release();
  }
}
