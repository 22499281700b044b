import { MIN_BEGUN_PER_CLASS } from '../resource/compaction-pool/compaction-pool.js';
import { Field, HOST, type Ledger, type Owner } from '../resource/ledger.js';
import { MAX_OPEN_INPUTS } from '../src/compaction/job.js';

/** An engine's lock and log, two logs that wait for a flush, a manifest write, and one table. */
export const MOST_PER_ENGINE = 6;
const JOB_CLASSES = 3;
/** The root's lock, the file that is being deleted, and the record of batches across shards. */
const COORDINATOR_FILES = 3;

/** What the host's or a group's limit leaves for the workers, beside the reserve for background jobs. */
export function spareDescriptors(
  ledger: Ledger,
  pool: Owner,
  ratedGroups: number,
  syncLanes: number,
): number {
  const threads = ledger.get(HOST, Field.threadLimit);
  const begunJobs = JOB_CLASSES * Math.max(MIN_BEGUN_PER_CLASS, threads);
  const limit = ledger.get(pool, Field.openFilesLimit);
  const inputs = ledger.tightest(pool, Field.threadLimit) * MAX_OPEN_INPUTS;
  return (
    limit -
    (pool === HOST
      ? inputs + begunJobs * (1 + ratedGroups) + syncLanes + COORDINATOR_FILES
      : inputs + begunJobs)
  );
}
