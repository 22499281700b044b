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

/** Times `work`, which gives the number of operations that it did. The CPU time is that of all threads. */
export async function measure(
  name: string,
  work: () => Promise<number>,
): Promise<[rate: Figure, cpu: Figure]> {
  const cpuBefore = process.cpuUsage();
  const startMs = performance.now();
  const operations = await work();
  const seconds = (performance.now() - startMs) / 1000;
  const { user, system } = process.cpuUsage(cpuBefore);
  return [
    { name, unit: 'ops/s', value: operations / seconds },
    { name: `${name}, CPU`, unit: 'µs/op', value: (user + system) / operations },
  ];
}

export function peakMemory(targetMiB?: number): Figure {
  return { name: 'peak RSS', unit: 'MiB', value: process.resourceUsage().maxRSS / 1024, target: targetMiB };
}
