import { createRequire } from 'node:module';
import { messageOf, ShardhostError } from '../../src/errors.js';
import type { Owner } from '../ledger.js';

/** What a job's thread receives. */
export interface PoolTask {
  readonly id: number;
  readonly owner: Owner;
  readonly work: unknown;
  readonly signals: SharedArrayBuffer;
}

/** What a job posts to its `parentPort` when it pauses. */
export interface PauseNotice {
  readonly id: number;
  /** Produced and not yet paid for. */
  readonly bytes: number;
}

export interface TaskOutcome {
  readonly result: unknown;
  /** Produced since the last pause. */
  readonly bytes: number;
}

/** One thread of the pool. It runs one job at a time, and keeps the paused ones. */
export interface PoolThread {
  /** Rejects only if the thread is lost. */
  run(task: PoolTask): Promise<TaskOutcome>;
  close(): Promise<void>;
}

export type StartThread = (onPause: (notice: PauseNotice) => void) => PoolThread;

/** An idle thread holds about 15 MiB, and a new one costs a few tenths of a second to start and warm up. */
const IDLE_MS = 5000;

/** A paused job must go on in the thread that began it, so each thread is a piscina of its own. */
export function piscinaThreads(
  script: { filename: string; workerData: unknown; execArgv: string[] },
  onError: (error: unknown) => void,
): StartThread {
  return (onPause) => {
    const { Piscina }: typeof import('piscina') = createRequire(import.meta.url)('piscina');
    const piscina = new Piscina<PoolTask, TaskOutcome>({
      ...script,
      minThreads: 0,
      maxThreads: 1,
      idleTimeout: IDLE_MS,
      concurrentTasksPerWorker: 1024,
      atomics: 'disabled',
      recordTiming: false,
      resourceLimits: { maxYoungGenerationSizeMb: 2, maxOldGenerationSizeMb: 512 },
    });
    piscina.on('message', onPause).on('error', onError);
    return {
      run: (task) =>
        piscina.run(task).catch((error) => {
          throw new ShardhostError('WORKER_LOST', `its pool thread was lost: ${messageOf(error)}`, {
            cause: error,
          });
        }),
      close: () => piscina.destroy(),
    };
  };
}
