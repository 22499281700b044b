import { parentPort, workerData } from 'node:worker_threads';
import { JobSignals } from '../../resource/compaction-pool/job-signals.js';
import type { PauseNotice, PoolTask, TaskOutcome } from '../../resource/compaction-pool/pool-thread.js';
import { Ledger, Tally } from '../../resource/ledger.js';
import type { JobControl, JobResult, MergeJob } from '../../src/compaction/job.js';
import { JobBuffers } from '../../src/compaction/job-buffers.js';
import { runMergeJob } from '../../src/compaction/merge-job.js';
import { type ErrorData, toErrorData } from '../../src/errors.js';
import { DirectFileSystem } from '../../src/io/direct-file-system.js';
import { Kernels } from '../../src/kernels/kernels.js';
import { CountedFileSystem } from '../counted-file-system.js';
import { loadPlatform, lowerThreadPriority } from '../platform.js';
import type { ThreadSetup } from '../transport/protocol.js';

/** With `isDirect`, its inputs are read past the system's file cache. */
export type PoolJob = MergeJob & { readonly isDirect?: boolean };
export type JobAnswer = { readonly result: JobResult | undefined } | { readonly error: ErrorData };

/** Even a lowered thread keeps its core for milliseconds at a time, unless it steps aside like this. */
const POLLS_PER_NAP = 12;

const setup: ThreadSetup = workerData;
const ledger = new Ledger(setup.ledger);
const buffers = new JobBuffers(new Kernels());
const platform = loadPlatform(setup.injection, 'pool', 'blocking');

lowerThreadPriority();

class Control implements JobControl {
  unpaidBytes = 0;
  private polls = 0;

  constructor(
    private readonly id: number,
    private readonly signals: JobSignals,
  ) {}

  isCancelled(): boolean {
    return this.signals.isCancelled;
  }

  progress(bytes: number, settle: boolean): Promise<void> | undefined {
    const { grantBytes, isAskedToPause } = this.signals;
    if (++this.polls % POLLS_PER_NAP === 0) this.signals.nap();
    this.unpaidBytes += bytes;
    const mustPay = grantBytes > 0 && this.unpaidBytes >= (settle ? 1 : grantBytes);
    if (!mustPay && (settle || !isAskedToPause)) return undefined;
    const notice: PauseNotice = { id: this.id, bytes: this.unpaidBytes };
    this.unpaidBytes = 0;
    return this.signals.pause(() => parentPort?.postMessage(notice));
  }
}

export default async function runTask(task: PoolTask): Promise<TaskOutcome> {
  const signals = new JobSignals(task.signals);
  const control = new Control(task.id, signals);
  const job = task.work as PoolJob;
  const counted = new CountedFileSystem((await platform).fs, {
    makeRoom(): void {},
    count(change: number): void {
      signals.countFiles(change);
      ledger.count(task.owner, Tally.openFiles, change);
    },
  });
  const fs = job.isDirect ? new DirectFileSystem(counted) : counted;
  const answer: JobAnswer = await runMergeJob(job, fs, buffers, control).then(
    (result) => ({ result }),
    (error) => ({ error: toErrorData(error) }),
  );
  return { result: answer, bytes: control.unpaidBytes };
}
