import { Field, type Ledger, type Owner } from '../../resource/ledger.js';
import type { Clock } from '../../src/io/clock.js';
import type { ShardReport, StallReason } from '../transport/protocol.js';

const FOR_BACKGROUND_WORK: ReadonlySet<StallReason> = new Set([
  'writeBuffer',
  'flush',
  'level0',
  'compactionDebt',
  'compactionIo',
]);

/** Why a shard waits now, and how long it has waited for each reason in all. */
export class StallRecord {
  reason: StallReason | undefined = undefined;
  private sinceMs = 0;
  private readonly totals: Partial<Record<StallReason, number>> = {};

  constructor(
    private readonly owner: Owner,
    private readonly ledger: Ledger,
    private readonly clock: Clock,
  ) {}

  begin(reason: StallReason): void {
    if (reason === this.reason) return;
    this.end();
    this.reason = reason;
    this.sinceMs = this.clock.now();
    if (FOR_BACKGROUND_WORK.has(reason)) this.ledger.set(this.owner, Field.wasHeldBack, 2);
  }

  end(): void {
    const { reason } = this;
    if (reason === undefined) return;
    this.totals[reason] = (this.totals[reason] ?? 0) + this.clock.now() - this.sinceMs;
    this.reason = undefined;
    if (FOR_BACKGROUND_WORK.has(reason)) this.ledger.set(this.owner, Field.wasHeldBack, 1);
  }

  report(): Pick<ShardReport, 'stall' | 'stalledMs'> {
    const { reason, totals } = this;
    if (reason === undefined) return { stall: null, stalledMs: totals };
    const ms = this.clock.now() - this.sinceMs;
    return { stall: { reason, ms }, stalledMs: { ...totals, [reason]: (totals[reason] ?? 0) + ms } };
  }
}
