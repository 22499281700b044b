/** About as many loads as a processor keeps in flight. */
export const SHARDS_AT_ONCE = 32;
/** With fewer shards on a worker, their objects stay in the processor's cache by themselves. */
export const MIN_CROWD = 128;
/** So do those of a shard that has had one of the last so many calls. */
const RECENT_CALLS = 256;
/** A list goes out of date with each new memtable or log, which only makes it less useful. */
const USES_PER_LIST = 256;
const OBJECTS_PER_LINE = 8;
const NO_OBJECTS: readonly unknown[] = [];

export interface Warmable {
  /** The count of the worker's calls when the shard last had one. */
  lastCall: number;
  /** What `listWritePath` last gave, and how many more uses that is good for. */
  writePath: readonly unknown[];
  writePathUses: number;
  /** The objects that a turn with a write passes through, or none if it cannot say yet. */
  listWritePath(): unknown[];
}

/**
 * A turn passes through some forty small objects, each of which leads to the next. For one of many
 * shards they are all out of the processor's cache, and a turn waits longer for them than for its
 * log. This loads them ahead from a flat list, for several shards at once, so that the waits overlap.
 */
export class ShardWarmer {
  /** What was loaded goes here, or the compiler would drop the loads. */
  loaded = 0;
  private readonly lists: (readonly unknown[])[] = [];

  /** `call` is the count of the worker's calls so far. */
  warm(shards: readonly Warmable[], count: number, call: number): void {
    const { lists } = this;
    let cold = 0;
    for (let index = 0; index < count; index++) {
      const shard = shards[index];
      if (call - shard.lastCall > RECENT_CALLS) lists[cold++] = listOf(shard);
      shard.lastCall = call;
    }
    let loaded = 0;
    for (let index = 0; index < cold; index++) loaded += touchEvery(lists[index], OBJECTS_PER_LINE);
    for (let index = 0; index < cold; index++) loaded += touchEvery(lists[index], 1);
    // A list would keep its engine on the heap.
    for (let index = 0; index < cold; index++) lists[index] = NO_OBJECTS;
    this.loaded = loaded;
  }
}

function listOf(shard: Warmable): readonly unknown[] {
  if (--shard.writePathUses <= 0) {
    shard.writePath = shard.listWritePath();
    shard.writePathUses = shard.writePath.length > 0 ? USES_PER_LIST : 0;
  }
  return shard.writePath;
}

/** `typeof` reads an object's header whatever its class, and nothing here branches on what it finds. */
function touchEvery(objects: readonly unknown[], stride: number): number {
  let functions = 0;
  for (let index = 0; index < objects.length; index += stride)
    functions += Number(typeof objects[index] === 'function');
  return functions;
}
