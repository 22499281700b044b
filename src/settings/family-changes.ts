import { MERGE } from '../entry.js';
import { ShardhostError } from '../errors.js';
import type { Family } from '../family.js';
import { type FamilyState, storedName } from '../manifest/manifest-state.js';
import type { FamilySettings, VersionEdit } from '../manifest/version-edit.js';
import type { MergeOperator } from '../merge/operator.js';
import type { FamilyPatch } from '../options.js';
import type { Store } from '../store.js';
import { BYTEWISE_COMPARATOR, TIMED_COMPARATOR } from '../table/properties.js';
import { BatchEntries } from '../wal/write-batch.js';
import { chooseOperator, chooseTimestamps, operatorOf, optionsFor } from './family-settings.js';

/** RocksDB lists the families with timestamps in one log block. */
const MAX_FAMILIES = 4096;

/** A family that is to be created or changed, once everything about that has been checked. */
export interface FamilyChange {
  readonly edit: VersionEdit;
  readonly operator: MergeOperator | undefined;
}

function comparatorOf(hasTimes: boolean): string {
  return hasTimes ? TIMED_COMPARATOR : BYTEWISE_COMPARATOR;
}

/** Whether a prepared transaction or a pledge has an entry for the family that passes `test`. */
export function isAwaited(
  store: Store,
  family: Family,
  test: (entry: BatchEntries) => boolean = () => true,
): boolean {
  return store.undecided.all.some((held) => {
    for (const entries = new BatchEntries().open(held.entries); entries.next(); ) {
      if (entries.familyId === family.id && test(entries)) return true;
    }
    return false;
  });
}

/** `earlier` is the count of families that the same commit creates before this one. */
export async function planCreation(
  store: Store,
  name: string,
  created: FamilyPatch | undefined,
  earlier = 0,
): Promise<FamilyChange> {
  if (store.families.length + earlier >= MAX_FAMILIES)
    throw new ShardhostError('TOO_LARGE', `a shard can have at most ${MAX_FAMILIES} families`);
  const options = optionsFor(store.options, name, created);
  const operator = await operatorOf(options.mergeOperator);
  const { state } = store.manifest;
  const familyId = state.maxFamilyId + 1 + earlier;
  const edit: VersionEdit = {
    familyId,
    maxFamilyId: familyId,
    createsFamily: storedName(name),
    comparator: comparatorOf(options.timestamps),
    logNumber: state.firstLiveLog,
    settings: { created, operator: operator?.spec },
  };
  return { edit, operator };
}

/** What it takes for the families to be as the options say. It throws if that would alter the meaning of data. */
export async function planAlignment(store: Store): Promise<FamilyChange[]> {
  const changes: FamilyChange[] = [];
  for (const family of store.families) {
    const state = store.manifest.state.families.get(family.id) as FamilyState;
    const isEmpty = !family.isDirty && family.tree.runs.length === 0 && !isAwaited(store, family);
    const hasTimes = chooseTimestamps(family, state, store.options, isEmpty);
    const hasMerges = family.hasMerges || isAwaited(store, family, ({ type }) => type === MERGE);
    const { loaded, operator, isAdopted } = await chooseOperator(family, state, store.options, hasMerges);
    const settings: FamilySettings = { created: state.settings.created, operator, isAdopted };
    const isSame =
      JSON.stringify([operator, isAdopted]) ===
      JSON.stringify([state.settings.operator, state.settings.isAdopted]);
    if (isSame && hasTimes === state.hasTimes) family.operator = loaded;
    else {
      const comparator = hasTimes === state.hasTimes ? undefined : comparatorOf(hasTimes);
      changes.push({ edit: { familyId: family.id, settings, comparator }, operator: loaded });
    }
  }
  const missing = Object.keys(store.options.families).filter((name) => store.familyNamed(name) === undefined);
  for (const [earlier, name] of missing.entries())
    changes.push(await planCreation(store, name, undefined, earlier));
  return changes;
}

export function commitChanges(store: Store, changes: readonly FamilyChange[]): Promise<void> {
  return store.commit(
    changes.map(({ edit }) => edit),
    () => {
      for (const { edit, operator } of changes) {
        const family =
          edit.comparator === undefined ? store.familyOf(edit.familyId) : store.loadFamily(edit.familyId);
        (family as Family).operator = operator;
      }
    },
  );
}
