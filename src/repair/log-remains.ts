import { Slice } from '../bytes/region.js';
import { TIME_BYTES } from '../entry.js';
import { messageOf } from '../errors.js';
import type { FileSystem } from '../io/file-system.js';
import { parseBatch } from '../recovery/log-history.js';
import { type HeldWrites, Undecided, type Writes } from '../transaction/undecided.js';
import { BatchEntries } from '../wal/write-batch.js';
import type { FoundEntry, LossListener } from './found-entry.js';
import type { SizedFile } from './offline.js';
import { readableRecords } from './readable-records.js';
import type { SalvageSources } from './salvage-sources.js';

export interface LoggedEntry extends FoundEntry {
  readonly familyId: number;
}

/** One pass over the logs, for the writes that were committed and that no table holds. */
export class LogRemains {
  private readonly undecided = new Undecided();
  /** Prepared before damage, which may hide a rollback and another transaction of the same name. */
  private readonly doubted = new Set<string>();
  private readonly unknownFamilies = new Set<number>();
  private nextSequence: number | undefined;
  /** Where the writes of the last pledge would have gone. */
  private pledgePlace = { sequence: 0, logNumber: 0 };

  constructor(
    private readonly fs: FileSystem,
    private readonly sources: SalvageSources,
    private readonly onLoss: LossListener,
  ) {
    this.nextSequence = sources.nextSequence;
  }

  /** Once the logs have been read: the batch across shards that they leave open. */
  get pledge(): HeldWrites | undefined {
    return this.undecided.pledge;
  }

  /** Once the logs have been read: the transactions that were prepared, and are not known to have ended. */
  get undecidedNames(): string[] {
    const names = new Set([...this.doubted, ...this.undecided.transactions.keys()]);
    return [...names].map((name) => Buffer.from(name, 'latin1').toString());
  }

  /** For when the host says that `pledge` was committed. */
  pledgedEntries(): LoggedEntry[] {
    const { sequence, logNumber } = this.pledgePlace;
    return this.entriesOf(this.pledge ? [this.pledge] : [], sequence, logNumber);
  }

  /** Batch by batch. The logs must come in order. */
  *read(log: SizedFile): Generator<LoggedEntry[]> {
    const onDamage = (offset: number): void =>
      this.lose(`${log.path} is damaged from offset ${offset}. Only whole batches were saved from there on`);
    let floor = 0;
    try {
      for (const record of readableRecords(this.fs, log, onDamage)) {
        try {
          const batch = parseBatch(Slice.over(record.copy()));
          const { firstSequence } = batch;
          // A search can find an older log, inside a value or in a recycled file.
          if (firstSequence < floor) continue;
          const { pledge } = this;
          const applied = this.undecided.digest(batch, !this.sources.isForeign);
          if (this.pledge !== pledge) this.pledgePlace = { sequence: firstSequence, logNumber: log.number };
          for (const name of this.doubted)
            if (this.undecided.transactions.has(name)) this.doubted.delete(name);
          floor = applied.reduce((next, { count }) => next + count, firstSequence);
          this.noteGap(firstSequence, floor, log);
          yield this.entriesOf(applied, firstSequence, log.number);
        } catch (error) {
          this.lose(`${log.path}: ${messageOf(error)}. That batch is lost`);
        }
      }
    } catch (error) {
      this.lose(`${log.path}: ${messageOf(error)}. The rest of it is lost`);
    }
  }

  private lose(loss: string): void {
    for (const name of this.undecided.transactions.keys()) this.doubted.add(name);
    this.undecided.transactions.clear();
    this.onLoss(loss);
  }

  private noteGap(firstSequence: number, nextSequence: number, log: SizedFile): void {
    if (this.nextSequence === undefined) return;
    if (firstSequence > this.nextSequence)
      this.onLoss(`${firstSequence - this.nextSequence} writes are missing before a batch in ${log.path}`);
    this.nextSequence = Math.max(this.nextSequence, nextSequence);
  }

  private entriesOf(applied: readonly Writes[], firstSequence: number, logNumber: number): LoggedEntry[] {
    const kept = ({ region, start, length }: Slice): Slice => new Slice().set(region, start, length);
    const found: LoggedEntry[] = [];
    let sequence = firstSequence;
    for (const { entries } of applied) {
      for (const reader = new BatchEntries().open(entries); reader.next(); sequence++) {
        const { familyId, key, type, value } = reader;
        const family = this.sources.families.get(familyId);
        if (family === undefined) this.noteUnknown(familyId);
        if (family === undefined || logNumber < family.logNumber) continue;
        if (family.hasTimes) reader.splitOffTime(TIME_BYTES);
        found.push({ familyId, key: kept(key), sequence, type, value: kept(value) });
      }
    }
    return found;
  }

  /** A family with an id that the manifest has given out was dropped. */
  private noteUnknown(familyId: number): void {
    if (familyId <= this.sources.maxFamilyId || this.unknownFamilies.has(familyId)) return;
    this.unknownFamilies.add(familyId);
    this.onLoss(`The logs hold writes to a column family ${familyId} that the manifest lacks. They are lost`);
  }
}
