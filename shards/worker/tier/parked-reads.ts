import { Region } from '../../../src/bytes/region.js';
import type { Engine } from '../../../src/engine.js';
import { ShardhostError, toShardhostError } from '../../../src/errors.js';
import { RangeMiss } from '../../../src/table/remote-table-file.js';
import { Flag, Op } from '../../transport/protocol.js';
import { remoteLineOf, type WorkerContext } from '../context.js';
import type { Request } from '../request.js';
import { NOT_YET, type ShardReads } from '../shard-reads.js';
import { type Direction, type Fetch, Lane, type RangeFetcher } from './range-fetcher.js';

/** A drop waits so long for the reads that were made before it. */
const DROP_GRACE_MS = 2000;

interface Parked {
  readonly engine: Engine;
  readonly request: Request;
  /** All that it has asked for stays at hand until it is answered, so each try gets further, whatever the cache does. */
  readonly fetches: Fetch[];
  ended(): void;
}

function directionOf({ op, flags }: Request): Direction {
  if (op !== Op.scan) return 'none';
  return flags & Flag.reverse ? 'backward' : 'forward';
}

/** A shard's reads that wait for the remote. They have left its queue, and each holds the sequence of its place there. */
export class ParkedReads {
  private readonly parked = new Set<Parked>();
  private readonly lane = new Lane();
  private readonly ranges: RangeFetcher;
  private onDrained: (() => void) | undefined = undefined;

  constructor(
    private readonly context: WorkerContext,
    private readonly reads: ShardReads,
    private readonly refuse: (call: number, error: unknown) => void,
  ) {
    this.ranges = remoteLineOf(context).ranges;
  }

  /** Resolves once the read has been answered, either way. The engine must stay open until then. */
  park(engine: Engine, request: Request, sequence: number, miss: RangeMiss): Promise<void> {
    request.set(Region.over(request.copy()), 0, request.length);
    request.location = undefined;
    request.argument = this.reads.holdFor(request, sequence);
    return new Promise((ended) => {
      const read = { engine, request, fetches: [], ended };
      this.parked.add(read);
      this.fetch(read, miss);
    });
  }

  /** For a drop: resolves once none is parked, and refuses those that take long. */
  async drain(): Promise<void> {
    const cancel = this.context.clock.after(DROP_GRACE_MS, () => {
      const error = new ShardhostError('CLOSED', 'it was dropped while this read waited for the remote');
      for (const read of this.parked) this.end(read, error);
    });
    if (this.parked.size > 0)
      await new Promise<void>((resolve) => {
        this.onDrained = resolve;
      });
    cancel();
  }

  private fetch(read: Parked, miss: RangeMiss): void {
    const { request, fetches } = read;
    fetches.push(
      this.ranges.want(this.lane, miss, directionOf(request), fetches.length > 0, () => this.retry(read)),
    );
  }

  private retry(read: Parked): void {
    if (!this.parked.has(read)) return;
    try {
      if (this.reads.answer(read.engine, read.request, 0) === NOT_YET) setImmediate(() => this.retry(read));
      else this.end(read, undefined);
    } catch (error) {
      // A fetch that failed is no matter if a compaction has replaced its table since.
      const last = read.fetches.at(-1) as Fetch;
      if (!(error instanceof RangeMiss)) this.end(read, error);
      else if (last.error === undefined || last.key !== error.place.key) this.fetch(read, error);
      else this.end(read, toShardhostError(last.error, 'cannot read a remote table'));
    }
  }

  private end(read: Parked, error: unknown): void {
    const { engine, request, fetches, ended } = read;
    this.parked.delete(read);
    if (error !== undefined) this.refuse(request.call, error);
    for (const fetch of fetches) this.ranges.release(fetch);
    this.reads.release(request.argument);
    this.context.wake();
    ended();
    if (this.parked.size > 0) return;
    engine.snapshotReleased();
    this.onDrained?.();
  }
}
