import { join } from 'node:path';
import { messageOf, ShardhostError } from '../errors.js';
import { filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import type { Kernels } from '../kernels/kernels.js';
import { DEFAULT_FAMILY_ID, type FamilyState, type ManifestState } from '../manifest/manifest-state.js';
import { readManifest } from '../manifest/read-manifest.js';
import { adoptOptions } from '../recovery/adopt.js';
import { readOptionsFile } from '../settings/options-file.js';
import type { StatedOptions } from '../settings/options-text.js';
import { findLogFolder, foreignLogFolder } from '../wal/log-folder.js';
import type { LossListener } from './found-entry.js';
import { isRefusal, manifestRemains } from './manifest-remains.js';
import { type SizedFile, sizedFiles } from './offline.js';
import { holdsTimes } from './table-remains.js';

export interface SourceFamily extends FamilyState {
  /** Its tables, in ascending order of number. The manifest may not list them all. */
  readonly files: readonly SizedFile[];
}

export interface SalvageSources {
  readonly families: ReadonlyMap<number, SourceFamily>;
  readonly maxFamilyId: number;
  /** In ascending order of number. */
  readonly logs: readonly SizedFile[];
  /** The sequence that the logs should begin with, if that is known. */
  readonly nextSequence: number | undefined;
  /** Another program wrote the logs. */
  readonly isForeign: boolean;
  /** The manifest is whole, so no write is in two of these files. */
  readonly isExact: boolean;
}

export interface DamagedDatabase {
  readonly directory: string;
  readonly files: readonly SizedFile[];
  readonly walDir: string | null;
}

interface Knowledge {
  readonly state: ManifestState;
  readonly obsolete: ReadonlySet<number>;
  readonly logDirectory: string | null;
  readonly isReadable: boolean;
  readonly isForeign: boolean;
}

/** Picks the files that may hold live data. Obsolete ones could bring back deleted keys. */
export function chooseSources(
  fs: FileSystem,
  database: DamagedDatabase,
  kernels: Kernels,
  onLoss: LossListener,
): SalvageSources {
  const { directory, files } = database;
  if (files.some(({ kind }) => kind === 'side'))
    throw new ShardhostError(
      'UNSUPPORTED',
      `${directory} has tables in a remote, which a salvage would lose. Bring them back first: turn remoteLastLevel off and call compact(), or replace each .side file by the object that its first line names`,
    );
  const { state, obsolete, isReadable, isForeign, ...known } = learn(fs, database, kernels, onLoss);
  const logDirectory = known.logDirectory ?? directory;
  const { requiredLog = 0, firstLiveLog } = state;
  const tables = files.filter(({ kind, number }) => kind === 'table' && !obsolete.has(number));
  const logs = sizedFiles(fs, logDirectory).filter(
    ({ kind, number }) => kind === 'log' && number >= firstLiveLog,
  );

  const listed = state.tableNumbers();
  const present = new Set([...tables, ...logs].map((file) => file.number));
  const neededLogs =
    requiredLog > 0 && requiredLog >= firstLiveLog ? new Set([firstLiveLog, requiredLog]) : [];
  const missing = [
    ...[...listed].flatMap((number) => (present.has(number) ? [] : filePath(directory, 'table', number))),
    ...[...neededLogs].flatMap((number) =>
      present.has(number) ? [] : filePath(logDirectory, 'log', number),
    ),
  ];
  for (const path of missing) onLoss(`${path} is missing`);

  // If the manifest has lost edits, tables that it does not list have replaced the missing files.
  const isWhole = isReadable && missing.length === 0;
  const unlisted = isWhole ? [] : tables.filter(({ number }) => !listed.has(number));
  const hasOneFamily = state.maxFamilyId === DEFAULT_FAMILY_ID;
  for (const { path } of hasOneFamily ? [] : unlisted)
    onLoss(`${path} was left out, since nothing says which column family it belongs to`);
  const families = new Map<number, SourceFamily>();
  for (const [id, family] of state.families) {
    const owns = ({ number }: SizedFile): boolean => family.tables.has(number) || (hasOneFamily && !isWhole);
    families.set(id, { ...family, files: tables.filter(owns) });
  }
  return {
    families,
    maxFamilyId: state.maxFamilyId,
    logs,
    nextSequence: requiredLog > 0 && isWhole ? state.lastSequence + 1 : undefined,
    isForeign,
    isExact: isReadable && unlisted.length === 0,
  };
}

function learn(
  fs: FileSystem,
  { directory, files, walDir }: DamagedDatabase,
  kernels: Kernels,
  onLoss: LossListener,
): Knowledge {
  const stated = readableOptions(fs, files);
  const statedLogs = (): string | null => foreignLogFolder(stated?.logDirectory ?? null, directory, walDir);
  let state: ManifestState;
  try {
    state = readManifest(fs, directory).state;
  } catch (error) {
    if (isRefusal(error)) throw error;
    const { state, obsolete, lacksComparator } = manifestRemains(fs, files, stated);
    onLoss(`The manifest cannot be read whole, so every file that may be live was used: ${messageOf(error)}`);
    if (lacksComparator) {
      const family = state.families.get(DEFAULT_FAMILY_ID) as FamilyState;
      family.hasTimes = files.some((file) => file.kind === 'table' && holdsTimes(fs, file, kernels));
    }
    // With no edit to tell by, the logs are taken for ours unless RocksDB has left its mark.
    const isForeign = state.requiredLog === undefined && fs.stat(join(directory, 'IDENTITY')) !== undefined;
    if (isForeign && stated?.allowsTwoPhaseCommit) state.isAdopted = true;
    const logDirectory = isForeign
      ? statedLogs()
      : findLogFolder(fs, stated === undefined ? state.logDirectory : stated.logDirectory, walDir);
    return { state, obsolete, logDirectory, isReadable: false, isForeign };
  }
  const isForeign = state.requiredLog === undefined;
  if (isForeign) adoptOptions(state, stated);
  const logDirectory = isForeign ? statedLogs() : findLogFolder(fs, state.logDirectory, walDir);
  return { state, obsolete: new Set(), logDirectory, isReadable: true, isForeign };
}

function readableOptions(fs: FileSystem, files: readonly SizedFile[]): StatedOptions | undefined {
  for (const { path } of files.filter(({ kind }) => kind === 'options').reverse()) {
    try {
      return readOptionsFile(fs, path);
    } catch {
      // The one before it may do.
    }
  }
  return undefined;
}
