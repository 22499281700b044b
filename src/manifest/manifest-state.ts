import { corruption, unsupported } from '../errors.js';
import { BYTEWISE_COMPARATOR, refusalOfComparator, TIMED_COMPARATOR } from '../table/properties.js';
import type { FamilySettings, RemotePlace, TableMeta, VersionEdit } from './version-edit.js';

export const DEFAULT_FAMILY_ID = 0;

export interface FamilyState {
  readonly id: number;
  /** Any bytes, as Latin-1. */
  readonly storedName: string;
  hasTimes: boolean;
  historyFloor: bigint;
  settings: FamilySettings;
  logNumber: number;
  /** By file number. */
  readonly tables: Map<number, { readonly level: number; readonly meta: TableMeta }>;
}

export function storedName(name: string): string {
  return Buffer.from(name).toString('latin1');
}

/** As users know it. */
export function nameOf(family: FamilyState): string {
  return Buffer.from(family.storedName, 'latin1').toString();
}

function newFamily(id: number, name: string): FamilyState {
  return {
    id,
    storedName: name,
    hasTimes: false,
    historyFloor: 0n,
    settings: {},
    logNumber: 0,
    tables: new Map(),
  };
}

/** What a manifest's edits add up to. */
export class ManifestState {
  readonly families = new Map<number, FamilyState>([
    [DEFAULT_FAMILY_ID, newFamily(DEFAULT_FAMILY_ID, 'default')],
  ]);
  /** `null` if the logs lie with the tables. */
  logDirectory: string | null = null;
  /** It is RocksDB's, and `minLogNumber` has been set to the first log that may matter. */
  isAdopted = false;
  nextFileNumber = 0;
  lastSequence = 0;
  maxFamilyId = 0;
  minLogNumber = 0;
  /** `undefined` unless shardhost wrote the last edit. */
  requiredLog: number | undefined = undefined;

  /** Logs below this number hold nothing that the tables lack. */
  get firstLiveLog(): number {
    const isOurs = this.requiredLog === 0 || (this.requiredLog !== undefined && this.minLogNumber > 0);
    if (isOurs || this.isAdopted) return this.minLogNumber;
    let lowest = Number.POSITIVE_INFINITY;
    for (const family of this.families.values()) lowest = Math.min(lowest, family.logNumber);
    return Math.max(this.minLogNumber, lowest);
  }

  tableNumbers(): Set<number> {
    return new Set([...this.families.values()].flatMap((family) => [...family.tables.keys()]));
  }

  /** The numbers of the files that hold its tables: their own, or their side files. */
  fileNumbers(kind: 'table' | 'side'): Set<number> {
    const numbers = new Set<number>();
    for (const { tables } of this.families.values())
      for (const { meta } of tables.values())
        if ((meta.remote === undefined) === (kind === 'table'))
          numbers.add(meta.remote?.sideNumber ?? meta.number);
    return numbers;
  }

  remotePlaces(): RemotePlace[] {
    const places: RemotePlace[] = [];
    for (const { tables } of this.families.values())
      for (const { meta } of tables.values()) if (meta.remote !== undefined) places.push(meta.remote);
    return places;
  }

  apply(edit: VersionEdit): void {
    if (
      edit.comparator !== undefined &&
      edit.comparator !== BYTEWISE_COMPARATOR &&
      edit.comparator !== TIMED_COMPARATOR
    ) {
      throw refusalOfComparator(edit.comparator);
    }
    this.nextFileNumber = Math.max(this.nextFileNumber, edit.nextFileNumber ?? 0);
    this.lastSequence = Math.max(this.lastSequence, edit.lastSequence ?? 0);
    this.maxFamilyId = Math.max(this.maxFamilyId, edit.maxFamilyId ?? 0, edit.familyId);
    this.minLogNumber = Math.max(this.minLogNumber, edit.minLogNumber ?? 0);
    this.requiredLog = edit.requiredLog;

    const id = edit.familyId;
    if (edit.createsFamily !== undefined) {
      if (this.families.has(id)) throw corruption(`it creates column family ${id} twice`);
      this.families.set(id, newFamily(id, edit.createsFamily));
    }
    const family = this.families.get(id);
    if (family === undefined) throw corruption(`it changes column family ${id}, which does not exist`);
    if (edit.dropsFamily) {
      if (id === DEFAULT_FAMILY_ID) throw corruption('it drops the default column family');
      this.families.delete(id);
    }
    if (edit.comparator !== undefined) family.hasTimes = edit.comparator === TIMED_COMPARATOR;
    if (edit.stripsTimestamps && family.hasTimes) throw unsupported('its tables leave their timestamps out');
    if (edit.historyFloor !== undefined && edit.historyFloor > family.historyFloor)
      family.historyFloor = edit.historyFloor;
    if (!family.hasTimes) family.historyFloor = 0n;
    family.settings = edit.settings ?? family.settings;
    if (edit.logDirectory !== undefined) this.logDirectory = edit.logDirectory;
    family.logNumber = Math.max(family.logNumber, edit.logNumber ?? 0);
    for (const { level, number } of edit.removed ?? []) {
      if (family.tables.get(number)?.level !== level)
        throw corruption(`it removes table ${number}, which is not live`);
      family.tables.delete(number);
    }
    for (const table of edit.added ?? []) {
      if (family.tables.has(table.meta.number)) throw corruption(`it adds table ${table.meta.number} twice`);
      family.tables.set(table.meta.number, table);
    }
  }

  /** A copy with `edits` applied. */
  after(edits: readonly VersionEdit[]): ManifestState {
    const next = Object.assign(new ManifestState(), this, { families: new Map() });
    for (const [id, family] of this.families)
      next.families.set(id, { ...family, tables: new Map(family.tables) });
    for (const edit of edits) next.apply(edit);
    return next;
  }

  /**
   * The edits that open a new manifest. The counters come last, so that a manifest cut anywhere in
   * its opening lacks them and is refused.
   */
  snapshot(): VersionEdit[] {
    const edits: VersionEdit[] = [];
    for (const family of this.families.values()) {
      const { id: familyId, logNumber, tables } = family;
      const createsFamily = familyId === DEFAULT_FAMILY_ID ? undefined : family.storedName;
      const settings = Object.values(family.settings).some(Boolean) ? family.settings : undefined;
      edits.push({
        familyId,
        comparator: family.hasTimes ? TIMED_COMPARATOR : BYTEWISE_COMPARATOR,
        createsFamily,
        settings,
      });
      edits.push({
        familyId,
        logNumber,
        historyFloor: family.historyFloor || undefined,
        added: [...tables.values()],
      });
    }
    const logDirectory = this.logDirectory ?? undefined;
    const { nextFileNumber, lastSequence, maxFamilyId, minLogNumber, requiredLog } = this;
    return [
      ...edits,
      {
        familyId: DEFAULT_FAMILY_ID,
        nextFileNumber,
        lastSequence,
        maxFamilyId,
        minLogNumber,
        requiredLog,
        logDirectory,
      },
    ];
  }
}
