import { availableParallelism, cpus } from 'node:os';
import type { Worker } from 'node:worker_threads';
import { highest, sum } from '../common/sum.js';

/** From this share of the time on, a thread or a machine counts as fully busy. */
const SATURATED = 0.85;

/** Both are fractions of the timed part. */
export interface Busyness {
  readonly mean: number;
  /** For how long it was fully busy. */
  readonly saturated: number;
}

export interface CpuUse {
  readonly cores: number;
  /** The thread that makes the calls and checks the answers. */
  readonly driver: Busyness;
  /** The busiest of the host's workers at each moment. */
  readonly worker: Busyness;
  /** All cores, by any program. */
  readonly machine: Busyness;
  /** The part of `machine.mean` that other programs took. */
  readonly otherPrograms: number;
}

/** Milliseconds of work so far. `process` and `machine` are for each core. */
export interface CpuReading {
  readonly atMs: number;
  readonly driver: number;
  readonly workers: readonly number[];
  readonly process: number;
  readonly machine: number;
}

/** Make it before the host opens, so that it sees the host's threads start. */
export class CpuProbe implements Disposable {
  private readonly threads: Worker[] = [];

  constructor() {
    process.on('worker', this.onThread);
  }

  read(): CpuReading {
    const { user, system } = process.cpuUsage();
    const cores = availableParallelism();
    const own = (user + system) / 1000 / cores;
    const all = cpus();
    const busyMs = sum(all, ({ times }) => times.user + times.nice + times.sys + times.irq);
    return {
      atMs: performance.now(),
      driver: performance.eventLoopUtilization().active,
      workers: this.threads.map((thread) => thread.performance.eventLoopUtilization().active),
      process: own,
      // Where the process is confined to some of the cores, the load of the others says nothing.
      machine: all.length === cores ? busyMs / cores : own,
    };
  }

  [Symbol.dispose](): void {
    process.off('worker', this.onThread);
  }

  private readonly onThread = (thread: Worker): void => {
    this.threads.push(thread);
  };
}

/** Turns successive readings into how busy each part was. */
export class CpuMeter {
  private last: CpuReading | undefined;
  private totalMs = 0;
  private readonly busyMs = { driver: 0, worker: 0, machine: 0, process: 0 };
  private readonly saturatedMs = { ...this.busyMs };

  add(now: CpuReading): void {
    const { last } = this;
    this.last = now;
    if (last === undefined) return;
    const lengthMs = now.atMs - last.atMs;
    const own = now.process - last.process;
    const worked = {
      driver: now.driver - last.driver,
      worker: highest([...now.workers.entries()], ([index, ms]) => ms - (last.workers[index] ?? 0)),
      machine: Math.max(own, now.machine - last.machine),
      process: own,
    };
    this.totalMs += lengthMs;
    for (const part of ['driver', 'worker', 'machine', 'process'] as const) {
      this.busyMs[part] += Math.min(worked[part], lengthMs);
      if (worked[part] >= SATURATED * lengthMs) this.saturatedMs[part] += lengthMs;
    }
  }

  use(): CpuUse {
    const totalMs = Math.max(1, this.totalMs);
    const of = (part: keyof typeof this.busyMs): Busyness => ({
      mean: this.busyMs[part] / totalMs,
      saturated: this.saturatedMs[part] / totalMs,
    });
    return {
      cores: availableParallelism(),
      driver: of('driver'),
      worker: of('worker'),
      machine: of('machine'),
      otherPrograms: of('machine').mean - of('process').mean,
    };
  }
}
