import { copyBytes, Region, Slice } from '../../src/bytes/region.js';
import type { Location } from '../../src/read/location.js';
import type { OwnWrites } from '../../src/transaction/private-writes.js';
import type { Inbox } from '../transport/inbox.js';
import { Flag, Op } from '../transport/protocol.js';
import { RING_BYTES } from '../transport/ring.js';
import { type Scope, takeScope } from '../transport/scope.js';

/** A call that a worker has received and not yet answered. */
export class Request extends Slice {
  readonly op: number;
  readonly flags: number;
  readonly call: number;
  readonly shard: number;
  argument: number;
  readonly ringPosition: number;
  /** Its body is no longer needed in the ring: it has been answered, or copied out. */
  isReleased = false;
  /** For a read, how many entries of its turn's write group come before it. */
  entriesBefore = 0;
  /** Why it was refused. */
  error: unknown = undefined;
  readonly scope: Scope | undefined;
  /** For a transaction's read, the writes of its own that come before it. */
  own: OwnWrites | undefined = undefined;
  /** It is in its turn's write group, and shares that group's fate. */
  isWritten = false;
  /** The transaction whose lock it has been held up by, and when a write stops waiting for that. */
  lockWait: { readonly holder: unknown; readonly deadlineMs: number } | undefined = undefined;
  /** A commit that was made later has taken effect before it. */
  wasOvertaken = false;
  /** For a get, once it has been looked for with others. */
  location: Location | undefined = undefined;
  next: Request | undefined = undefined;

  constructor(inbox: Inbox) {
    super();
    this.set(inbox.body.region, inbox.body.start, inbox.body.length);
    this.op = inbox.op;
    this.flags = inbox.flags;
    this.call = inbox.call;
    this.shard = inbox.shard;
    this.argument = inbox.argument;
    this.ringPosition = inbox.recordPosition;
    this.scope = this.flags & Flag.scoped ? takeScope(this) : undefined;
  }

  get isPlainGet(): boolean {
    return (this.op === Op.get || this.op === Op.has) && this.scope === undefined;
  }

  /** Its id, or 0. */
  get transaction(): number {
    return this.scope?.transaction ?? 0;
  }

  json<T>(): T {
    return JSON.parse(this.region.bytes.toString('utf8', this.start, this.start + this.length));
  }

  /** It makes or removes the shard's folder, and so shares a turn with no other request. */
  get isLifecycle(): boolean {
    return this.op === Op.create || this.op === Op.drop;
  }
}

/** A first-in, first-out list through the requests themselves. */
export class RequestQueue {
  first: Request | undefined = undefined;
  length = 0;
  private last: Request | undefined = undefined;

  push(request: Request): void {
    if (this.last === undefined) this.first = request;
    else this.last.next = request;
    this.last = request;
    this.length++;
  }

  /** Puts requests at the head, in their order. */
  unshift(requests: readonly Request[]): void {
    for (const request of requests.toReversed()) {
      request.next = this.first;
      this.first = request;
      this.last ??= request;
    }
    this.length += requests.length;
  }

  some(test: (request: Request) => boolean): boolean {
    for (let request = this.first; request !== undefined; request = request.next)
      if (test(request)) return true;
    return false;
  }

  /** Moves those that pass `test` ahead of the others, and returns their count. */
  promote(test: (request: Request) => boolean): number {
    const moved: Request[] = [];
    let request = this.first;
    this.first = undefined;
    this.last = undefined;
    this.length = 0;
    while (request !== undefined) {
      const { next } = request;
      request.next = undefined;
      if (test(request)) moved.push(request);
      else this.push(request);
      request = next;
    }
    this.unshift(moved);
    return moved.length;
  }

  shift(): Request | undefined {
    const request = this.first;
    if (request === undefined) return undefined;
    this.first = request.next;
    this.length--;
    request.next = undefined;
    if (this.first === undefined) this.last = undefined;
    return request;
  }
}

/**
 * Requests are served from where they lie in the ring. Those that have to wait are copied out once
 * they hold up a part of it, so that a stalled shard never blocks the others' calls.
 */
export class RingTenancy {
  private requests: Request[] = [];
  private oldest = 0;

  constructor(private readonly inbox: Inbox) {}

  add(request: Request): void {
    if (request.region === this.inbox.ring.data) this.requests.push(request);
  }

  release(): void {
    const { inbox, requests } = this;
    while (this.oldest < requests.length && requests[this.oldest].isReleased) this.oldest++;
    if (this.oldest < requests.length) {
      const position = requests[this.oldest].ringPosition;
      if (((inbox.position - position) | 0) < RING_BYTES / 2) {
        if (this.oldest > requests.length / 2) {
          this.requests = requests.slice(this.oldest);
          this.oldest = 0;
        }
        inbox.release(position);
        return;
      }
      this.evacuate();
    }
    if (requests.length > 0) this.requests = [];
    this.oldest = 0;
    inbox.release(inbox.position);
  }

  /** One buffer for each shard, so that no shard's wait keeps another's bytes alive. */
  private evacuate(): void {
    const waiting = this.requests.filter((request) => !request.isReleased);
    const sizes = new Map<number, number>();
    for (const { shard, length } of waiting) sizes.set(shard, (sizes.get(shard) ?? 0) + length);
    const homes = new Map(
      [...sizes].map(([shard, size]) => [shard, new Slice().set(Region.allocate(size), 0, 0)]),
    );
    for (const request of waiting) {
      const home = homes.get(request.shard) as Slice;
      copyBytes(request.region, request.start, request.length, home.region, home.length);
      request.set(home.region, home.length, request.length);
      home.length += request.length;
      request.isReleased = true;
    }
  }
}
