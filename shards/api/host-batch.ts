import { randomUUID } from 'node:crypto';
import { MAX_BATCH_BYTES } from '../../src/entry.js';
import { ShardhostError } from '../../src/errors.js';
import type { HostCore } from '../caller/host-core.js';
import type { ShardEntry } from '../caller/shard-entry.js';
import { Op, Outcome } from '../transport/protocol.js';
import { KeyspaceHandle } from './keyspace.js';
import type { Place } from './place.js';
import type { HostBatchOperation, HostBatchOptions } from './types.js';
import { WritePlan } from './write-plan.js';

const DEFAULT_TIMEOUT_MS = 10_000;
const MAX_TIMER_MS = 2 ** 31;

/** Sorts the operations by shard. `placeOf` gives a shard by its name. */
export function planBatch(
  core: HostCore,
  operations: readonly HostBatchOperation[],
  placeOf: (name: string) => Place,
): WritePlan[] {
  if (!Array.isArray(operations))
    throw new ShardhostError('INVALID_ARGUMENT', 'batch() needs an array of operations');
  const plans = new Map<ShardEntry, WritePlan>();
  const named = new Map<string, Place>();
  for (let index = 0; index < operations.length; index++) {
    const operation = operations[index];
    const shard: unknown = operation?.shard;
    if (typeof shard === 'string' && !named.has(shard)) named.set(shard, placeOf(shard));
    const place = typeof shard === 'string' ? named.get(shard) : KeyspaceHandle.placeOf(shard);
    if (place === undefined || place.transaction !== undefined || place.entry.gate !== core.gate) {
      throw new ShardhostError(
        'INVALID_ARGUMENT',
        `operation ${index} of the batch needs a shard: a name, or a handle from this host`,
      );
    }
    const plan = plans.get(place.entry) ?? new WritePlan(place);
    plans.set(place.entry, plan);
    plan.addOperation(operation, index, KeyspaceHandle.targetOf(place, operation.family));
  }
  return [...plans.values()];
}

/**
 * Two-phase commit. Each shard makes its part durable, and then serves nothing until it hears the
 * outcome. The coordinator's record of the batch is the commit. All batches enter their shards'
 * queues in one step of this thread, so any two are in the same order everywhere and cannot deadlock.
 */
export async function writeAcrossShards(
  core: HostCore,
  plans: readonly WritePlan[],
  options: HostBatchOptions | undefined,
): Promise<void> {
  for (const { place } of plans) {
    place.accept();
    if (place.entry.spec.options.wal === 'none')
      throw place.entry.error('INVALID_ARGUMENT', 'host.batch() needs a log, and its wal is none');
  }
  const timeoutMs = options?.timeout ?? DEFAULT_TIMEOUT_MS;
  if (typeof timeoutMs !== 'number' || !(timeoutMs >= 0))
    throw new ShardhostError(
      'INVALID_ARGUMENT',
      `timeout is ${String(timeoutMs)}; expected milliseconds from 0, or Infinity`,
    );
  if (plans.length <= 1) return plans[0]?.write(options);
  const timestamp = options?.timestamp;
  const bytes = plans.reduce((sum, plan) => sum + plan.measure(timestamp, true).bytes, 0);
  plans[0].place.checkedLength(bytes, MAX_BATCH_BYTES, 'batch');

  const id = randomUUID();
  const entries = plans.map(({ place }) => place.entry);
  const links = entries.map((entry) => entry.connect());
  const pledges = plans.map((plan) => plan.send(Op.pledge, 0, id));
  await core.accepted(async () => {
    let outcome: number = Outcome.abort;
    try {
      await allPledged(entries, pledges, timeoutMs);
      outcome = Outcome.unknown;
      const isCommitted = await core.threads.coordinator.call(
        'commitBatch',
        id,
        entries.map(({ name }) => name),
      );
      outcome = isCommitted ? Outcome.commit : Outcome.abort;
      if (!isCommitted)
        throw new ShardhostError(
          'WORKER_LOST',
          'a worker was lost during the batch, and none of it was applied',
        );
    } finally {
      // A shard that fails here, or has lost its worker, applies its part before it serves another call.
      const settled = entries.map(async (entry, index) => {
        await pledges[index];
        if (!links[index].isEnded) await entry.ask(Op.settle, outcome);
      });
      const told = core.accepted(() => Promise.allSettled(settled));
      // After a failure, a part may still be in its queue. It is given up when it gets to the head.
      if (outcome === Outcome.commit) await told;
    }
  });
}

/** The time runs while some shards stand still for the others, so that one shard's stall does not spread without end. */
async function allPledged(
  entries: readonly ShardEntry[],
  pledges: readonly Promise<unknown>[],
  timeoutMs: number,
): Promise<void> {
  const late = new Set(entries);
  let timer: NodeJS.Timeout | undefined;
  try {
    await new Promise<void>((resolve, reject) => {
      const giveUp = (): void =>
        reject(
          [...late][0].error(
            'TIMEOUT',
            `it kept the other shards of a batch waiting for ${timeoutMs} ms, and none of the batch was applied. See its stall in stats()`,
          ),
        );
      const pledged = (entry: ShardEntry): void => {
        if (!late.delete(entry)) return;
        clearTimeout(timer);
        if (late.size === 0) resolve();
        else if (timeoutMs < MAX_TIMER_MS) timer = setTimeout(giveUp, timeoutMs);
      };
      for (const [index, pledge] of pledges.entries()) pledge.then(() => pledged(entries[index]), reject);
    });
  } finally {
    clearTimeout(timer);
    late.clear();
  }
}
