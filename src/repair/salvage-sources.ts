import { messageOf, ShardhostError, unsupported } from '../errors.js';
import { filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import { readSmallFile } from '../io/files.js';
import { DEFAULT_FAMILY_ID, type ManifestState } from '../manifest/manifest-state.js';
import { readManifest } from '../manifest/read-manifest.js';
import type { TableMeta } from '../manifest/version-edit.js';
import type { LossListener } from './found-entry.js';
import type { SizedFile } from './offline.js';

const MAX_OPTIONS_BYTES = 16 * 1024 * 1024;

export interface SalvageSources {
  /** Both in ascending order of number. */
  readonly tables: readonly SizedFile[];
  readonly logs: readonly SizedFile[];
  /** What the manifest says of the tables, by number. */
  readonly metas: ReadonlyMap<number, TableMeta>;
  /** The sequence that the logs should begin with, if that is known. */
  readonly nextSequence: number | undefined;
}

/** Picks the files that may hold live data. Obsolete ones could bring back deleted keys. */
export function chooseSources(
  fs: FileSystem,
  directory: string,
  files: readonly SizedFile[],
  onLoss: LossListener,
): SalvageSources {
  const tables = files.filter((file) => file.kind === 'table');
  const logs = files.filter((file) => file.kind === 'log');
  let state: ManifestState;
  try {
    state = readManifest(fs, directory).state;
  } catch (error) {
    if (error instanceof ShardhostError && error.code === 'UNSUPPORTED') throw error;
    refuseFamilies(fs, files);
    onLoss(`The manifest cannot be read, so every table and log was used: ${messageOf(error)}`);
    return { tables, logs, metas: new Map(), nextSequence: undefined };
  }

  const metas = new Map<number, TableMeta>();
  for (const family of state.families.values()) {
    if (family.id !== DEFAULT_FAMILY_ID) onLoss(`The column family ${family.storedName} was left out`);
    else for (const { meta } of family.tables.values()) metas.set(meta.number, meta);
  }
  const present = new Set([...tables, ...logs].map((file) => file.number));
  const missing = [...metas.keys()]
    .filter((number) => !present.has(number))
    .map((number) => filePath(directory, 'table', number));
  const { requiredLog = 0, firstLiveLog } = state;
  if (requiredLog > 0 && requiredLog >= firstLiveLog && !present.has(requiredLog))
    missing.push(filePath(directory, 'log', requiredLog));
  for (const path of missing) onLoss(`${path} is missing`);

  // If the manifest has lost its end, tables that it does not list have replaced the missing files.
  const usesUnlisted = missing.length > 0 && state.families.size === 1;
  const firstLog = Math.max(firstLiveLog, state.families.get(DEFAULT_FAMILY_ID)?.logNumber ?? 0);
  return {
    tables: tables.filter(({ number }) => usesUnlisted || metas.has(number)),
    logs: logs.filter(({ number }) => number >= firstLog),
    metas,
    nextSequence: requiredLog > 0 && missing.length === 0 ? state.lastSequence + 1 : undefined,
  };
}

/** Only the manifest says which family a table belongs to. */
function refuseFamilies(fs: FileSystem, files: readonly SizedFile[]): void {
  const options = files.findLast((file) => file.kind === 'options');
  const text = options && readSmallFile(fs, options.path, MAX_OPTIONS_BYTES).toString();
  if ((text?.match(/^\s*\[CFOptions /gm)?.length ?? 0) > 1)
    throw unsupported('it has several column families and no readable manifest');
}
