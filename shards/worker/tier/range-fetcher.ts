import type { Slice } from '../../../src/bytes/region.js';
import { ShardhostError, systemCode } from '../../../src/errors.js';
import type { CancelTimer, Clock } from '../../../src/io/clock.js';
import type { RangeMiss } from '../../../src/table/remote-table-file.js';

const KIB = 1024;
/** Requests under way, for each worker. A shard that has none may pass these two, up to twice the count. */
const MAX_REQUESTS = 16;
const MAX_BYTES = 4096 * KIB;
const MAX_SHARD_REQUESTS = 8;
/** Bytes that nobody wants cost less than a request, up to here. */
const MAX_GAP_BYTES = 32 * KIB;
const MAX_JOINED_BYTES = 1024 * KIB;
/** A scan reads ahead by the first, and by more each time that it comes to the end of that. */
const FIRST_AHEAD_BYTES = 32 * KIB;
const AHEAD_GROWTH = 4;
const MAX_AHEAD_BYTES = 1024 * KIB;
/** What was read ahead is kept for the next pages, within these. */
const MAX_KEPT_BYTES = 4096 * KIB;
const KEEP_MS = 2000;
/** A folder on a mount that hangs has no timeout of its own, and a reply that trickles never meets one. */
const REQUEST_MS = 20_000;

export type Direction = 'none' | 'forward' | 'backward';
type Load = (key: string, start: number, end: number, signal: AbortSignal) => Promise<Uint8Array>;

/** A stretch of an object, from the first wish for it until its last user lets go. */
export class Fetch {
  state: 'queued' | 'running' | 'ended' = 'queued';
  bytes: Uint8Array | undefined = undefined;
  error: unknown = undefined;
  users = 0;
  isAhead = false;
  readonly listeners: (() => void)[] = [];
  abort: AbortController | undefined = undefined;

  constructor(
    readonly key: string,
    public start: number,
    public end: number,
  ) {}
}

/** One shard's requests. */
export class Lane {
  readonly queued: Fetch[] = [];
  running = 0;
  successes = 0;
}

/** Fetches stretches of remote tables for a worker's reads: near ones as one, and the shards by turns. */
export class RangeFetcher {
  private readonly byKey = new Map<string, Set<Fetch>>();
  /** Those with a queue, the next to be served first. */
  private readonly lanes = new Set<Lane>();
  /** Oldest first. */
  private readonly kept = new Map<Fetch, CancelTimer>();
  private keptBytes = 0;
  private requests = 0;
  private requestedBytes = 0;
  private isDispatchDue = false;

  constructor(
    private readonly clock: Clock,
    private readonly load: Load,
  ) {}

  read(key: string, offset: number, into: Slice): boolean {
    for (const { bytes, start, end } of this.byKey.get(key) ?? []) {
      if (bytes === undefined || offset < start || offset + into.length > end) continue;
      into.region.bytes.set(bytes.subarray(offset - start, offset - start + into.length), into.start);
      return true;
    }
    return false;
  }

  /**
   * Calls `onEnd` once the bytes can be read, which they can until `release`, or have failed to come. A read
   * that `holdsOthers` goes first, so that few hold bytes while they wait.
   */
  want(lane: Lane, miss: RangeMiss, direction: Direction, holdsOthers: boolean, onEnd: () => void): Fetch {
    const { key } = miss.place;
    const all = this.byKey.get(key) ?? new Set();
    this.byKey.set(key, all);
    const fetch = this.shared(all, miss) ?? this.joined(lane, all, key, ...this.extent(all, miss, direction));
    if (holdsOthers && fetch.state === 'queued') lane.queued.unshift(fetch);
    fetch.isAhead ||= direction !== 'none';
    fetch.users++;
    fetch.listeners.push(onEnd);
    return fetch;
  }

  release(fetch: Fetch): void {
    if (--fetch.users > 0) return;
    if (fetch.bytes !== undefined && fetch.isAhead) this.keep(fetch);
    else {
      fetch.abort?.abort();
      this.forget(fetch);
    }
  }

  private shared(all: ReadonlySet<Fetch>, { start, end }: RangeMiss): Fetch | undefined {
    for (const fetch of all)
      if (fetch.state !== 'ended' && fetch.start <= start && end <= fetch.end) return fetch;
    return undefined;
  }

  private extent(
    all: ReadonlySet<Fetch>,
    { place, start, end }: RangeMiss,
    direction: Direction,
  ): [number, number] {
    if (direction === 'none') return [start, end];
    let ahead = FIRST_AHEAD_BYTES;
    for (const before of all)
      if (before.isAhead && before.start <= end && start <= before.end)
        ahead = Math.max(ahead, Math.min(MAX_AHEAD_BYTES, AHEAD_GROWTH * (before.end - before.start)));
    return direction === 'forward'
      ? [start, Math.max(end, Math.min(place.dataBytes, start + ahead))]
      : [Math.max(0, Math.min(start, end - ahead)), end];
  }

  private joined(lane: Lane, all: Set<Fetch>, key: string, start: number, end: number): Fetch {
    for (const fetch of all) {
      const [from, to] = [Math.min(start, fetch.start), Math.max(end, fetch.end)];
      const gap = Math.max(start - fetch.end, fetch.start - end);
      if (fetch.state !== 'queued' || gap > MAX_GAP_BYTES || to - from > MAX_JOINED_BYTES) continue;
      fetch.start = from;
      fetch.end = to;
      return fetch;
    }
    const fetch = new Fetch(key, start, end);
    all.add(fetch);
    lane.queued.push(fetch);
    this.lanes.add(lane);
    this.dispatchSoon();
    return fetch;
  }

  /** The reads that the worker has in hand get their chance to join first. */
  private dispatchSoon(): void {
    if (this.isDispatchDue) return;
    this.isDispatchDue = true;
    setImmediate(() => {
      this.isDispatchDue = false;
      while (this.startOne());
    });
  }

  private startOne(): boolean {
    const isFull = this.requests >= MAX_REQUESTS || this.requestedBytes >= MAX_BYTES;
    for (const lane of this.requests < 2 * MAX_REQUESTS ? this.lanes : []) {
      if (lane.running >= (isFull ? 1 : MAX_SHARD_REQUESTS)) continue;
      const fetch = lane.queued.shift();
      this.lanes.delete(lane);
      if (lane.queued.length > 0) this.lanes.add(lane);
      if (fetch?.state === 'queued') void this.run(lane, fetch);
      return true;
    }
    return false;
  }

  private async run(lane: Lane, fetch: Fetch): Promise<void> {
    const { start, end } = fetch;
    const { successes } = lane;
    const abort = new AbortController();
    fetch.state = 'running';
    fetch.abort = abort;
    lane.running++;
    this.requests++;
    this.requestedBytes += end - start;
    const ended = [fetch];
    try {
      fetch.bytes = await this.loadInTime(fetch, abort);
      lane.successes++;
    } catch (error) {
      // With the store down, each request in the queue would take as long again to fail.
      const isDown =
        ['IO_ERROR', 'TIMEOUT'].includes(systemCode(error) ?? '') && lane.successes === successes;
      if (isDown) ended.push(...new Set(lane.queued.splice(0).filter(({ state }) => state === 'queued')));
      for (const failed of ended) failed.error = error;
    }
    lane.running--;
    this.requests--;
    this.requestedBytes -= end - start;
    fetch.abort = undefined;
    for (const one of ended) one.state = 'ended';
    for (const one of ended) for (const listener of one.listeners.splice(0)) listener();
    this.dispatchSoon();
  }

  private loadInTime({ key, start, end }: Fetch, abort: AbortController): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      const loading = this.load(key, start, end, abort.signal);
      const cancel = this.clock.after(REQUEST_MS, () => {
        reject(new ShardhostError('TIMEOUT', `the remote has not sent ${key} within ${REQUEST_MS} ms`));
        abort.abort();
      });
      void loading.then(resolve, reject).finally(cancel);
    });
  }

  private keep(fetch: Fetch): void {
    const expire = (old: Fetch): void => {
      this.kept.get(old)?.();
      this.kept.delete(old);
      this.keptBytes -= old.end - old.start;
      this.forget(old);
    };
    this.kept.set(
      fetch,
      this.clock.after(KEEP_MS, () => expire(fetch)),
    );
    this.keptBytes += fetch.end - fetch.start;
    for (const old of this.kept.keys()) if (this.keptBytes > MAX_KEPT_BYTES) expire(old);
  }

  private forget(fetch: Fetch): void {
    fetch.state = 'ended';
    const all = this.byKey.get(fetch.key);
    if (all?.delete(fetch) && all.size === 0) this.byKey.delete(fetch.key);
  }
}
