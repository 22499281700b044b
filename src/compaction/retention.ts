import type { MergeJob } from './job.js';

/** What the snapshots and the history floor of a job's family still need. */
export class Retention {
  /** Every reader sees what lies at or below this sequence, unless a newer version there hides it. */
  readonly oldestReader: number;

  constructor(private readonly job: MergeJob) {
    this.oldestReader = this.firstReaderOf(0);
  }

  /** The lowest sequence at which a read can see an entry written at `sequence`. */
  firstReaderOf(sequence: number): number {
    const { snapshots, keepFrom } = this.job.history;
    if (sequence >= keepFrom) return sequence;
    let low = 0;
    let high = snapshots.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (snapshots[middle] < sequence) low = middle + 1;
      else high = middle;
    }
    return low < snapshots.length ? Math.min(snapshots[low], keepFrom) : keepFrom;
  }

  /** The earliest time at which a read can see an entry written for `time`. */
  firstTimeOf(time: bigint): bigint {
    return time > this.job.historyFloor ? time : this.job.historyFloor;
  }

  /** No version outside the job, and no later write, can sort between the job's versions from `time` down. */
  isSettled(time: bigint): boolean {
    const { format, isBottom, isHistorySettled, historyFloor } = this.job;
    return !format.timestamps || (isBottom && isHistorySettled && time <= historyFloor);
  }

  /** Every read sees it, and nothing outside the job lies beneath it. A delete then has nothing to hide. */
  isOldest(sequence: number, time: bigint): boolean {
    return this.job.isBottom && sequence <= this.oldestReader && this.isSettled(time);
  }
}
