// What the processes of remote.ts share: a host with a quiet neighbour, and the shard that is copied.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Host, openHost } from '../../shards/index.js';
import { driveAtRate } from '../common/drivers.js';
import { Latencies } from '../common/latencies.js';
import { ValuePool } from '../common/value-pool.js';

export const MIB = 2 ** 20;
export const BUDGET_BYTES = 64 * MIB;
export const VALUE_BYTES = 1000;
const QUIET_PER_SECOND = 500;
const WARM_UP_MS = 500;

export interface Setting {
  readonly dir: string;
  readonly url: string;
  readonly shard: string;
  readonly aloneMs: number;
}

export const values = new ValuePool(VALUE_BYTES);

/** Distinct for distinct indexes below 2³², and in scattered order. */
export function keyOf(index: number): string {
  return String(Math.imul(index, 0x9e3779b1) >>> 0).padStart(16, '0');
}

export function open({ dir, url }: Setting): Promise<Host> {
  const resources = { blockCache: { capacity: BUDGET_BYTES } };
  return openHost({ dir, workers: 1, remote: { url }, resources, shards: { quiet: {} } });
}

/** The p99 of the neighbour's puts and gets while `work` runs, each timed from when it was due. */
export async function neighbourDuring<T>(
  host: Host,
  work: () => Promise<T>,
): Promise<[p99Ms: number, result: T]> {
  const shard = host.shard<string, Buffer>('quiet', { valueEncoding: 'buffer' });
  const latencies = new Latencies();
  const errors: unknown[] = [];
  let calls = 0;
  const driver = driveAtRate(
    { perSecond: QUIET_PER_SECOND, maxInFlight: Infinity, phase: 0 },
    async (dueMs) => {
      const index = calls++ >> 1;
      try {
        if (calls % 2 === 1) await shard.put(keyOf(index), values.cut(index, 100));
        else if (!(await shard.get(keyOf(index)))?.equals(values.cut(index, 100)))
          throw new Error('wrong value');
        latencies.record(performance.now() - dueMs);
      } catch (error) {
        errors.push(error);
      }
    },
  );
  const result = await work().finally(() => driver.stop());
  if (errors.length > 0) throw errors[0];
  return [latencies.percentileMs(99), result];
}

export async function neighbourAlone(host: Host, { aloneMs }: Setting): Promise<number> {
  await neighbourDuring(host, () => sleep(WARM_UP_MS));
  return (await neighbourDuring(host, () => sleep(aloneMs)))[0];
}
