import { Slice } from '../../src/bytes/region.js';
import type { Engine } from '../../src/engine.js';
import { ShardhostError } from '../../src/errors.js';
import type { ScanRequest } from '../../src/read/scanner.js';
import { Snapshots } from '../../src/read/snapshots.js';
import type { OwnWrites } from '../../src/transaction/private-writes.js';
import { Flag, Op } from '../transport/protocol.js';
import type { Scope } from '../transport/scope.js';
import type { WorkerContext } from './context.js';
import type { Request, RequestQueue } from './request.js';
import { viewOf } from './scoped-calls.js';

const PAGE_BYTES = 64 * 1024;
const BOUNDS_AT = 8;
/** The ids above this are the worker's own. */
const LAST_CALLER_HOLD = 2 ** 31;
/** Fewer calls gain too little from being looked for together. */
const MIN_FOLLOWING_CALLS = 2;

/** A scan has used its turn to get ready, and is to be asked again. */
export const NOT_YET = -1;

interface Held {
  readonly sequence: number;
  /** For a transaction's iterator. */
  readonly own: OwnWrites | undefined;
  /** The families that were dropped since. A new one of such a name is not what it saw. */
  dropped: readonly string[];
}

/** Answers a shard's reads, and keeps the sequences that its snapshots and iterators hold. */
export class ShardReads {
  readonly snapshots = new Snapshots();
  /** By the id that the caller's thread chose. */
  private readonly holds = new Map<number, Held>();
  private hasLocations = false;
  private lastValueBytes = 0;
  private lastOwnHold = LAST_CALLER_HOLD;

  constructor(private readonly context: Pick<WorkerContext, 'replies' | 'page' | 'tools'>) {}

  get hasHolds(): boolean {
    return this.holds.size > 0;
  }

  /** `sequence` is the request's place among the shard's writes. Returns the bytes sent, or `NOT_YET`. */
  answer(engine: Engine, request: Request, sequence: number): number {
    if (request.op === Op.scan) return this.scan(engine, request);
    if (request.op !== Op.hold) return this.get(engine, request, sequence);
    const original = request.region.view.getInt32(request.start, true);
    const { sequence: heldSequence, dropped } =
      original === 0 ? { sequence, dropped: [] } : this.heldBy(original, undefined);
    const held = { sequence: heldSequence, own: request.own, dropped };
    this.holds.set(request.argument, held);
    this.snapshots.hold(held.sequence);
    if (request.wasOvertaken) this.context.replies.value(request.call, request, 0);
    else this.context.replies.done(request.call);
    return 0;
  }

  /**
   * Looks for the key of a get together with as many that follow it as seem to fit in what is left of
   * the turn. `forgetLocations` must end the turn.
   */
  locate(
    engine: Engine,
    first: Request,
    following: RequestQueue,
    readsLeft: number,
    bytesLeft: number,
  ): void {
    let room = Math.min(readsLeft, Math.floor(bytesLeft / (this.lastValueBytes + 1)));
    if (Math.min(room, following.length) < MIN_FOLLOWING_CALLS || !first.isPlainGet) return;
    const { family } = engine.defaultView;
    const { locator } = this.context.tools;
    if (!family.isPlain) return;
    locator.clear();
    first.location = locator.add(first);
    for (let next = following.first; next !== undefined && !locator.isFull && room-- > 0; next = next.next) {
      // Any other call may change the tree, or be so slow that the processor's cache forgets.
      if (next.isPlainGet) next.location = locator.add(next);
      else if (next.op !== Op.write) break;
    }
    engine.locate();
    this.hasLocations = true;
  }

  forgetLocations(unanswered: RequestQueue): void {
    if (!this.hasLocations) return;
    this.hasLocations = false;
    this.context.tools.locator.clear();
    for (let request = unanswered.first; request !== undefined; request = request.next)
      request.location = undefined;
  }

  /** Gives a new hold on the state that a read is of. `sequence` is as for `answer`. */
  holdFor({ argument, scope }: Request, sequence: number): number {
    const held =
      argument === 0 ? { sequence, own: undefined, dropped: [] } : { ...this.heldBy(argument, scope) };
    this.holds.set(++this.lastOwnHold, held);
    this.snapshots.hold(held.sequence);
    return this.lastOwnHold;
  }

  release(hold: number): void {
    const held = this.holds.get(hold);
    if (held !== undefined) this.snapshots.release(held.sequence);
    this.holds.delete(hold);
  }

  familyDropped(name: string): void {
    for (const held of this.holds.values())
      if (!held.dropped.includes(name)) held.dropped = [...held.dropped, name];
  }

  releaseAll(): void {
    for (const hold of [...this.holds.keys()]) this.release(hold);
  }

  private heldBy(hold: number, scope: Scope | undefined): Held {
    const held = this.holds.get(hold);
    if (scope !== undefined && held?.dropped.includes(scope.families[0])) {
      throw new ShardhostError(
        'CLOSED',
        `the family ${JSON.stringify(scope.families[0])} was dropped after the snapshot or iterator was made`,
      );
    }
    if (held !== undefined) return held;
    throw new ShardhostError(
      'CLOSED',
      'the snapshot or iterator is gone, since another program changed the shard. Make a new one',
    );
  }

  private get(engine: Engine, request: Request, latest: number): number {
    const { replies } = this.context;
    const { location, scope } = request;
    try {
      const sequence = request.argument === 0 ? latest : this.heldBy(request.argument, scope).sequence;
      const fillCache = (request.flags & Flag.fillCache) !== 0;
      const needsValue = request.op === Op.get;
      const value =
        location?.key === request
          ? engine.getAt(location, sequence, fillCache, needsValue)
          : engine.get(request, sequence, fillCache, viewOf(engine, scope, request.own), needsValue);
      const length = value === undefined || request.op === Op.has ? 0 : value.length;
      if (value === undefined) replies.done(request.call);
      else {
        replies.value(request.call, value, length);
        this.lastValueBytes = length;
      }
      return length;
    } finally {
      engine.finishGet();
    }
  }

  private scan(engine: Engine, request: Request): number {
    const { region, start, length, flags } = request;
    const lowerLength = region.view.getInt32(start + 4, true);
    const upperAt = BOUNDS_AT + lowerLength;
    const { sequence, own } = this.heldBy(request.argument, request.scope);
    const view = viewOf(engine, request.scope, own);
    const range: ScanRequest = {
      lower: new Slice().set(region, start + BOUNDS_AT, lowerLength),
      upper: flags & Flag.hasUpper ? new Slice().set(region, start + upperAt, length - upperAt) : undefined,
      reverse: (flags & Flag.reverse) !== 0,
      sequence,
      maxEntries: region.view.getInt32(start, true),
      maxBytes: PAGE_BYTES,
      keys: (flags & Flag.keys) !== 0,
      values: (flags & Flag.values) !== 0,
      fillCache: (flags & Flag.fillCache) !== 0,
      isResumed: (flags & Flag.isResumed) !== 0,
    };
    if (!this.context.tools.scanner.prepare(view, range)) return NOT_YET;
    const page = this.context.page.reset();
    const resume = engine.scan(range, page, view);
    if (resume !== undefined) page.slice(resume);
    this.context.replies.value(request.call, page.uint32(resume?.length ?? 0xffff_ffff).contents());
    page.reset();
    // A page that found nothing may still have taken long.
    return PAGE_BYTES;
  }
}
