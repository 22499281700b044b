import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { Inbox } from './inbox.js';
import { Outbox } from './outbox.js';
import { Ring } from './ring.js';

/** One end of a channel, as it travels to its thread. */
export interface ChannelEnd {
  readonly incoming: SharedArrayBuffer;
  readonly outgoing: SharedArrayBuffer;
  readonly port: MessagePort;
}

export function createChannelEnds(): [ChannelEnd, ChannelEnd] {
  const [there, back] = [new Ring().memory, new Ring().memory];
  const { port1, port2 } = new MessageChannel();
  return [
    { incoming: back, outgoing: there, port: port1 },
    { incoming: there, outgoing: back, port: port2 },
  ];
}

/** Waking a sleeping thread takes longer than most answers do, so each side first watches for so long. */
const SPIN_MS = 0.04;
const LOADS_PER_CLOCK_READ = 16;
/** After spins in vain, up to so many chances to spin are passed up. */
const MAX_SKIPPED_SPINS = 16;

/** Two rings between the caller's thread and a worker, and the waiting on them. */
export class Channel {
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  private isAsleep = false;
  private backoff = 0;
  private spinsToSkip = 0;

  constructor(
    private readonly end: ChannelEnd,
    side: 'caller' | 'worker',
    private readonly onWake: () => void,
  ) {
    const [incoming, outgoing] = [new Ring(end.incoming), new Ring(end.outgoing)];
    this.inbox = new Inbox(incoming, outgoing, end.port);
    this.outbox = new Outbox(outgoing, end.port, side === 'caller');
  }

  /** Returns whether work came within a moment. */
  spin(): boolean {
    if (this.spinsToSkip > 0) {
      this.spinsToSkip--;
      return false;
    }
    for (const endMs = performance.now() + SPIN_MS; performance.now() < endMs; ) {
      for (let load = 0; load < LOADS_PER_CLOCK_READ; load++) {
        if (!this.hasWork()) continue;
        this.backoff = 0;
        return true;
      }
    }
    this.spinsToSkip = this.backoff;
    this.backoff = Math.min(MAX_SKIPPED_SPINS, 2 * this.backoff + 1);
    return false;
  }

  /** Arranges for `onWake`, unless there is work already. The wait does not keep the thread alive. */
  sleep(): boolean {
    if (this.isAsleep) return true;
    const woken = this.inbox.ring.sleep(this.hasWork);
    if (woken === undefined) return false;
    this.isAsleep = true;
    void woken.then(this.wake);
    return true;
  }

  close(): void {
    this.end.port.close();
    // A wait that is never ended would hold the rings for good.
    this.inbox.ring.wakeReader();
  }

  private readonly hasWork = (): boolean => this.inbox.hasRecords || this.outbox.canDrain;

  private readonly wake = (): void => {
    this.isAsleep = false;
    this.onWake();
  };
}
