import { formatBytes } from '../../config/format-units.js';
import { type DiskVerdict, judgeWrite } from '../../resource/disk-space.js';
import { Field, HOST, type Ledger, type Owner, Tally } from '../../resource/ledger.js';
import { TokenBucket } from '../../resource/token-bucket.js';
import { ShardhostError } from '../../src/errors.js';
import type { Clock } from '../../src/io/clock.js';
import type { StallReason } from '../transport/protocol.js';

const POLL_MS = 10;
/** A long wait is cut up, so that it follows a change of the rate. */
const MAX_WAIT_MS = 100;
/** The ledger hears of a growing log in steps of this size. */
const DISK_STEP_BYTES = 16 * 1024;

/** The limits that a shard's writes pass before they reach its engine. */
export class WriteGate {
  rate: number | null = null;
  /** After `check` gave a reason, when to try again. */
  retryMs = 0;
  /** Asked at a disk limit. If it says that room is being made, the write waits and is not refused. */
  makeRoom: (() => boolean) | undefined = undefined;
  private readonly bucket = new TokenBucket();
  private unreportedBytes = 0;

  constructor(
    private readonly owner: Owner,
    private readonly ledger: Ledger,
    private readonly clock: Clock,
  ) {}

  /** Throws if a disk limit refuses the write. Deletes always pass that, so a tenant can recover. */
  check(bytes: number, onlyDeletes: boolean, mayWait: boolean): StallReason | undefined {
    const { ledger, owner } = this;
    this.retryMs = POLL_MS;
    if (!onlyDeletes) {
      const verdict = judgeWrite(ledger, owner, this.unreportedBytes, bytes);
      if (verdict.kind === 'refuse' && !this.makeRoom?.()) throw this.refusal(verdict);
      if (verdict.kind !== 'admit' && mayWait) return 'disk';
    }
    if (!mayWait) return undefined;
    if (ledger.get(owner, Field.writtenBytes) > ledger.get(owner, Field.writeAllowance))
      return 'compactionIo';
    if (this.rate === null) return undefined;
    this.retryMs = Math.min(MAX_WAIT_MS, this.bucket.waitMs(this.rate, this.clock.now()));
    return this.retryMs > 0 ? 'writeRate' : undefined;
  }

  admitted(bytes: number, isLogged: boolean): void {
    this.ledger.add(this.owner, Field.writtenBytes, bytes);
    if (this.rate !== null) this.bucket.take(bytes);
    if (isLogged) this.unreportedBytes += bytes;
  }

  get isReportDue(): boolean {
    return this.unreportedBytes >= DISK_STEP_BYTES;
  }

  reportDisk(liveBytes: number): void {
    this.unreportedBytes = 0;
    this.ledger.setTally(this.owner, Tally.liveBytes, liveBytes);
  }

  private refusal({ row, usedBytes, limit }: DiskVerdict & { kind: 'refuse' }): ShardhostError {
    const use = `${formatBytes(usedBytes)} of ${formatBytes(limit)}`;
    const advice = 'Delete data and call compact(), or raise the limit with tune()';
    if (row === HOST)
      return new ShardhostError('NO_SPACE', `the host's files take ${use} (resources.disk.limit). ${advice}`);
    const whose =
      row === this.owner ? `its files take ${use} (limits.disk)` : `its group's files take ${use}`;
    return new ShardhostError('QUOTA_EXCEEDED', `${whose}. ${advice}`);
  }
}
