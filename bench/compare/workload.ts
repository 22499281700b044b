import { forEachInLanes, inLanes } from '../common/lanes.js';
import type { CheckedShard } from './checked-shard.js';
import type { Figure } from './figure.js';
import { allocateKey } from './keys.js';
import type { Store, StoreShard } from './store.js';
import type { StoreName } from './stores/catalog.js';

export const MIB = 2 ** 20;
export const VALUE_BYTES = 100;
export const IN_FLIGHT = 256;
const BATCH_ENTRIES = 100;

/** As a `keyCount`: every put goes to a new key. */
export const ALWAYS_NEW_KEYS = 2 ** 30;

export interface Workload {
  /** As it is written on the command line. */
  readonly name: string;
  readonly shardCount: number;
  readonly budgetBytes: number;
  readonly syncsPuts?: true;
  /** Replaces the usual time-out, unless the user gives one. */
  readonly timeoutSeconds?: number;
  /** The stores that run it unless the user picks others. */
  readonly stores: readonly StoreName[];
  /** `scale` multiplies every count and duration. Opening began at `openedAtMs`. */
  run(store: Store, context: { scale: number; openedAtMs: number }): Promise<Figure[]>;
}

export async function createShards(store: Store, count: number): Promise<StoreShard[]> {
  const names = Array.from({ length: count }, (_, index) => `shard-${index}`);
  const shards: StoreShard[] = [];
  await forEachInLanes(names, 16, async (name, index) => {
    shards[index] = await store.createShard(name);
  });
  return shards;
}

/** Calls `operation` with `inFlight` calls under way, until `goOn` refuses an index. Gives their number. */
export async function repeatWhile(
  goOn: (index: number) => boolean,
  inFlight: number,
  operation: (key: Buffer, index: number) => Promise<void> | void,
): Promise<number> {
  let next = 0;
  await inLanes(inFlight, async () => {
    const key = allocateKey();
    while (goOn(next)) {
      const pending = operation(key, next++);
      if (pending !== undefined) await pending;
    }
  });
  return next;
}

/** Writes at least `count` entries, one batch at a time, and gives their number. */
export async function writeBatches(shard: CheckedShard, count: number): Promise<number> {
  const keys = Array.from({ length: BATCH_ENTRIES }, allocateKey);
  return BATCH_ENTRIES * (await repeatWhile(times(count / BATCH_ENTRIES), 1, () => shard.batch(keys)));
}

export function times(count: number): (index: number) => boolean {
  return (index) => index < count;
}

export function lasting(durationMs: number): (index: number) => boolean {
  const endMs = performance.now() + durationMs;
  // Reading the clock for every operation would show in the figures.
  return (index) => index % 64 !== 0 || performance.now() < endMs;
}
