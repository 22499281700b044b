import type { Environment } from '../environment.js';
import { filePath } from '../file-names.js';
import { closeQuietly, writeSyncedFile } from '../io/files.js';
import { Manifest } from '../manifest/manifest.js';
import { DEFAULT_FAMILY_ID, type FamilyState, ManifestState } from '../manifest/manifest-state.js';
import { LEVELS, type TableMeta, type VersionEdit } from '../manifest/version-edit.js';
import type { FamilyOptions } from '../options.js';
import { formatOptionsFile } from '../settings/options-text.js';
import { BYTEWISE_COMPARATOR, TIMED_COMPARATOR } from '../table/properties.js';
import type { Counters } from './sorted-runs.js';

const MIB = 1024 * 1024;
/** A shard's own options take over as its tables are compacted. */
const OPTIONS: FamilyOptions = {
  writeBufferSize: 8 * MIB,
  memtable: 'skipList',
  compaction: {
    style: 'leveled',
    targetFileSize: 8 * MIB,
    levelBaseSize: 32 * MIB,
    dynamicLevels: true,
    maxSize: 0,
    ttl: null,
  },
  compression: 'lz4',
  dictionarySize: 0,
  blockSize: 4096,
  bloomBitsPerKey: 10,
  partitioned: false,
  prefixLength: 0,
  mergeOperator: null,
  timestamps: false,
  remoteLastLevel: false,
};

export interface SalvagedFamily {
  readonly source: FamilyState;
  /** One sorted run, and durable. */
  readonly tables: readonly TableMeta[];
}

export function salvageOptionsOf({ hasTimes }: FamilyState): FamilyOptions {
  return { ...OPTIONS, timestamps: hasTimes };
}

/** Makes a database of salvaged tables. Its log lies with them, until an open moves it to a `walDir`. */
export async function writeDatabase(
  directory: string,
  families: readonly SalvagedFamily[],
  { nextFileNumber, lastSequence }: Counters,
  { fs, discard }: Pick<Environment, 'fs' | 'discard'>,
): Promise<void> {
  const [logNumber, optionsNumber] = [nextFileNumber, nextFileNumber + 1];
  closeQuietly(fs.open(filePath(directory, 'log', logNumber), 'create'));
  const described = families.map(({ source }) => ({
    name: source.storedName,
    options: salvageOptionsOf(source),
    operator: source.settings.operator,
  }));
  await writeSyncedFile(
    fs,
    filePath(directory, 'options', optionsNumber),
    formatOptionsFile({ families: described, logDirectory: null, allowsTwoPhaseCommit: false }),
  );
  const edits = families.map(
    ({ source: { id, storedName, hasTimes, historyFloor, settings }, tables }): VersionEdit => ({
      familyId: id,
      createsFamily: id === DEFAULT_FAMILY_ID ? undefined : storedName,
      comparator: hasTimes ? TIMED_COMPARATOR : BYTEWISE_COMPARATOR,
      historyFloor,
      settings,
      logNumber,
      minLogNumber: logNumber,
      requiredLog: logNumber,
      lastSequence,
      added: tables.map((meta) => ({ level: LEVELS - 1, meta })),
    }),
  );
  const empty = { state: new ManifestState(), number: 0, size: 0, isSettled: false };
  const manifest = new Manifest(fs, directory, discard, { ...empty, nextFileNumber: optionsNumber + 1 });
  await manifest.commit(edits, () => {});
}
