import type { Compactor } from '../compaction/compactor.js';
import type { Flusher } from '../compaction/flusher.js';
import { TIME_BYTES, timeOf } from '../entry.js';
import { ShardhostError, toShardhostError } from '../errors.js';
import type { Family } from '../family.js';
import { DEFAULT_FAMILY_ID } from '../manifest/manifest-state.js';
import type { FamilyPatch } from '../options.js';
import type { Store } from '../store.js';
import { TIMED_COMPARATOR } from '../table/properties.js';
import type { BatchEntries } from '../wal/write-batch.js';
import { commitChanges, isAwaited, planCreation } from './family-changes.js';
import type { OptionsFile } from './options-file.js';

/** The calls that change an open engine's families. No write may be admitted while one is under way. */
export class FamilyAdmin {
  constructor(
    private readonly store: Store,
    private readonly flusher: Flusher,
    private readonly compactor: Compactor,
    private readonly optionsFile: OptionsFile,
    private readonly onChange: () => void,
  ) {}

  get names(): string[] {
    return this.store.families.map(({ name }) => name).sort();
  }

  /** Throws unless there is such a family. */
  named(name: string): Family {
    const family = this.store.familyNamed(name);
    if (family !== undefined) return family;
    throw new ShardhostError(
      'INVALID_ARGUMENT',
      `it has no family ${JSON.stringify(name)}. Declare it under families, or await createFamily()`,
    );
  }

  async create(name: string, options: FamilyPatch): Promise<void> {
    const { store } = this;
    if (store.familyNamed(name) !== undefined)
      throw new ShardhostError('INVALID_ARGUMENT', `its family ${JSON.stringify(name)} exists already`);
    const change = await planCreation(store, name, options);
    await this.record(() => commitChanges(store, [change]));
    // Each log begins with the list of such families. Writes wait for the new one, and report its failure.
    if (change.edit.comparator === TIMED_COMPARATOR) this.flusher.renewLog().catch(() => undefined);
    await this.optionsFile.updateOrWarn();
    this.onChange();
  }

  async drop(name: string): Promise<void> {
    const { store, flusher, compactor } = this;
    const family = this.named(name);
    if (family.id === DEFAULT_FAMILY_ID)
      throw new ShardhostError('INVALID_ARGUMENT', 'its default family cannot be dropped');
    if (isAwaited(store, family)) throw awaited(name, 'writes');
    try {
      await Promise.all([flusher.pause(), compactor.pause()]);
      const edit = { familyId: family.id, dropsFamily: true, maxFamilyId: store.manifest.state.maxFamilyId };
      await this.record(() => store.commit([edit], () => store.removeFamily(family)));
    } finally {
      flusher.resume();
      compactor.resume();
    }
    await this.optionsFile.updateOrWarn();
    this.onChange();
  }

  /** Raises the history floor. A lower time changes nothing. */
  async trimHistory(name: string, time: bigint): Promise<void> {
    const { store } = this;
    const family = this.named(name);
    if (family.timeBytes === 0)
      throw new ShardhostError('INVALID_ARGUMENT', 'trimHistory() needs the option timestamps');
    if (time <= family.historyFloor) return;
    const isEarlier = (entry: BatchEntries): boolean => {
      entry.splitOffTime(TIME_BYTES);
      return timeOf(entry.key) < time;
    };
    if (isAwaited(store, family, isEarlier)) throw awaited(name, 'earlier writes');
    const install = (): void => {
      family.historyFloor = time;
      family.floorSequence = store.lastSequence;
      family.floorLog = store.memtables.logNumber;
    };
    await this.record(() => store.commit([{ familyId: family.id, historyFloor: time }], install));
  }

  /**
   * An edit that failed may be on the disk all the same. Writes that went by the old state would be
   * lost with it, so they wait for a flush, which settles the manifest.
   */
  private async record(commit: () => Promise<void>): Promise<void> {
    this.flusher.revokeClosingNote();
    try {
      await commit();
    } catch (error) {
      this.flusher.renewLog().catch(() => undefined);
      throw toShardhostError(error, 'a write to its manifest failed');
    }
  }
}

function awaited(name: string, what: string): ShardhostError {
  const advice = 'Commit it or roll it back first';
  return new ShardhostError(
    'CONFLICT',
    `a prepared transaction has ${what} to the family ${JSON.stringify(name)}. ${advice}`,
  );
}
