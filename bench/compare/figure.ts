import { existsSync, readFileSync } from 'node:fs';

/** One number that a run measured. */
export interface Figure {
  readonly name: string;
  readonly unit: 'ops/s' | 'MB/s' | 'µs/op' | 'ms' | 'MiB' | '×' | '%';
  readonly value: number;
  /** The most that shardhost should show. */
  readonly target?: number;
}

export function isHigherBetter(unit: Figure['unit']): boolean {
  return unit === 'ops/s' || unit === 'MB/s';
}

/** Linux's count for the main thread, which makes the calls. Its first field is nanoseconds on a core. */
const CALLER_SCHEDSTAT = `/proc/self/task/${process.pid}/schedstat`;

/** `callerUs` is 0 on a system that does not tell. */
function cpuTimes(): { processUs: number; callerUs: number } {
  // This comes first because it brings the thread's count up to date, which otherwise waits for a tick.
  const { user, system } = process.cpuUsage();
  const callerNs = existsSync(CALLER_SCHEDSTAT)
    ? Number.parseInt(readFileSync(CALLER_SCHEDSTAT, 'utf8'), 10)
    : 0;
  return { processUs: user + system, callerUs: callerNs / 1000 };
}

/**
 * Times `work`, which gives the number of operations that it did. The CPU time is given for all threads,
 * and then for the caller's alone where the system tells it.
 */
export async function measure(
  name: string,
  work: () => Promise<number>,
): Promise<[rate: Figure, ...cpu: Figure[]]> {
  const before = cpuTimes();
  const startMs = performance.now();
  const operations = await work();
  const seconds = (performance.now() - startMs) / 1000;
  const after = cpuTimes();
  const cpu = (label: string, us: number): Figure => ({
    name: `${name}, ${label}`,
    unit: 'µs/op',
    value: us / operations,
  });
  return [
    { name, unit: 'ops/s', value: operations / seconds },
    cpu('CPU', after.processUs - before.processUs),
    ...(after.callerUs > 0 ? [cpu("caller's CPU", after.callerUs - before.callerUs)] : []),
  ];
}

export function peakMemory(targetMiB?: number): Figure {
  return { name: 'peak RSS', unit: 'MiB', value: process.resourceUsage().maxRSS / 1024, target: targetMiB };
}
