import { join } from 'node:path';
import type { ShardOptions } from '../../../config/shard-options.js';
import { copyInto, writeManifest } from '../../../src/checkpoint/write-checkpoint.js';
import { corruption } from '../../../src/errors.js';
import { filePath, numberedFiles } from '../../../src/file-names.js';
import type { FileSystem } from '../../../src/io/file-system.js';
import { writeSyncedFile } from '../../../src/io/files.js';
import { type FamilyState, nameOf } from '../../../src/manifest/manifest-state.js';
import { readManifest } from '../../../src/manifest/read-manifest.js';
import { declaredPatch } from '../../../src/options.js';
import { inspect } from '../../../src/recovery/inspect.js';
import { optionsFor } from '../../../src/settings/family-settings.js';
import { type ShardRecord, writeRecord } from '../../catalog.js';
import type { StoredFile } from '../archive/records.js';
import { moduleOf, unknownModule } from '../merge-modules.js';

export interface Assembly {
  /** As `download` left it. */
  readonly scratch: string;
  readonly files: readonly StoredFile[];
  /** `undefined` for a shard with a `path` of its own. */
  readonly record: ShardRecord | undefined;
  /** As the shard will have them here. */
  readonly options: ShardOptions;
  /** The merge modules that this host uses already. */
  readonly trustedModules: ReadonlySet<string>;
}

export function assembledIn(scratch: string): string {
  return join(scratch, 'shard');
}

/** A manifest names merge modules too. Returns whether it had to be pointed at this host's own. */
function localizeModules(family: FamilyState, { options, trustedModules }: Assembly): boolean {
  const before = JSON.stringify(family.settings);
  const name = nameOf(family);
  const { operator } = family.settings;
  let { created } = family.settings;
  const module = moduleOf(created);
  if (module !== undefined && !trustedModules.has(module)) {
    const mergeOperator = declaredPatch(options, name)?.mergeOperator;
    if (mergeOperator === undefined) throw unknownModule(module, name);
    created = { ...created, mergeOperator };
    family.settings = { ...family.settings, created };
  }
  if (operator?.kind === 'module') {
    const path = moduleOf(optionsFor(options, name, created));
    if (path === undefined) throw unknownModule(operator.path, name);
    family.settings = { ...family.settings, operator: { ...operator, path } };
  }
  return JSON.stringify(family.settings) !== before;
}

/** Turns downloaded contents into a shard's folder that is safe to open, durably. */
export async function assemble(fs: FileSystem, assembly: Assembly): Promise<void> {
  const { scratch, files, record } = assembly;
  const folder = assembledIn(scratch);
  const placed = new Map<string, string>();
  fs.makeDirectory(folder);
  for (const { name, bytes, sha256 } of files) {
    const path = join(folder, name);
    const twin = placed.get(sha256);
    if (bytes === 0) await writeSyncedFile(fs, path, new Uint8Array());
    else if (twin !== undefined) await copyInto(fs, { name, path: twin, bytes }, folder);
    else {
      fs.rename(join(scratch, sha256), path);
      placed.set(sha256, path);
    }
  }

  if (!files.some(({ name }) => name === 'CURRENT')) throw corruption('its backup holds no database');
  const { state, number } = readManifest(fs, folder);
  // Either would let the remote choose a folder of this machine for the shard's logs.
  if (state.logDirectory !== null || state.requiredLog === undefined)
    throw corruption("its backup's manifest is not that of a checkpoint");
  inspect(fs, folder);
  if ([...state.families.values()].map((family) => localizeModules(family, assembly)).includes(true)) {
    const last = numberedFiles(fs.list(folder)).at(-1)?.number ?? 0;
    await writeManifest(fs, folder, state, Math.max(state.nextFileNumber, last + 1));
    fs.remove(filePath(folder, 'manifest', number));
  }
  await (record === undefined ? fs.syncDirectory(folder) : writeRecord(fs, folder, record));
}
