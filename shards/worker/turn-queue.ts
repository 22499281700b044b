export interface TurnTaker {
  /** Time on the worker ÷ weight. */
  virtualMs: number;
  isQueued: boolean;
}

/** A shard that was idle is so far ahead of the busy ones, which puts a quiet tenant first. */
const HEAD_START_MS = 1;

/** The shards that have work, in a binary heap. The one that has had the least time for its weight is next. */
export class TurnQueue<Shard extends TurnTaker> {
  private readonly heap: Shard[] = [];
  private floorMs = 0;

  get isEmpty(): boolean {
    return this.heap.length === 0;
  }

  add(shard: Shard): void {
    if (shard.isQueued) return;
    const { heap } = this;
    shard.isQueued = true;
    shard.virtualMs = Math.max(shard.virtualMs, this.floorMs - HEAD_START_MS);
    let index = heap.length;
    for (
      let parent = (index - 1) >> 1;
      index > 0 && heap[parent].virtualMs > shard.virtualMs;
      parent = (index - 1) >> 1
    ) {
      heap[index] = heap[parent];
      index = parent;
    }
    heap[index] = shard;
  }

  take(): Shard | undefined {
    const { heap } = this;
    const last = heap.pop();
    if (last === undefined) return undefined;
    const next = heap.length === 0 ? last : heap[0];
    if (heap.length > 0) {
      let index = 0;
      for (let child = 1; child < heap.length; child = 2 * index + 1) {
        if (child + 1 < heap.length && heap[child + 1].virtualMs < heap[child].virtualMs) child++;
        if (heap[child].virtualMs >= last.virtualMs) break;
        heap[index] = heap[child];
        index = child;
      }
      heap[index] = last;
    }
    next.isQueued = false;
    this.floorMs = Math.max(this.floorMs, next.virtualMs);
    return next;
  }
}
