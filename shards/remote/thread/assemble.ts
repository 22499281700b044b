import { join } from 'node:path';
import type { ShardOptions } from '../../../config/shard-options.js';
import { copyInto, writeManifest } from '../../../src/checkpoint/write-checkpoint.js';
import { corruption } from '../../../src/errors.js';
import { fileName, filePath, numberedFiles } from '../../../src/file-names.js';
import type { FileSystem } from '../../../src/io/file-system.js';
import { writeSyncedFile } from '../../../src/io/files.js';
import { type FamilyState, type ManifestState, nameOf } from '../../../src/manifest/manifest-state.js';
import { readManifest } from '../../../src/manifest/read-manifest.js';
import { declaredPatch, type FamilyPatch } from '../../../src/options.js';
import { inspect } from '../../../src/recovery/inspect.js';
import { optionsFor } from '../../../src/settings/family-settings.js';
import { type ShardRecord, writeRecord } from '../../catalog.js';
import { readSideHead } from '../../side-files.js';
import type { StoredFile } from '../archive/records.js';
import { moduleOf, unknownModule } from '../merge-modules.js';

export interface Assembly {
  /** As `download` left it. */
  readonly scratch: string;
  readonly files: readonly StoredFile[];
  /** As the shard will have them here. */
  readonly options: ShardOptions;
  /** The merge modules that this host uses already. */
  readonly trustedModules: ReadonlySet<string>;
}

/** What a backup's manifest says of a family. */
export interface ArrivedFamily {
  readonly name: string;
  /** The options that `createFamily` was given. */
  readonly created: FamilyPatch | undefined;
  readonly hasTimes: boolean;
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

/** `sides` has the paths of side files by the names of their tables. They move into `folder`, and `state` lists them. */
function placeRemoteTables(
  fs: FileSystem,
  folder: string,
  state: ManifestState,
  sides: ReadonlyMap<string, string>,
  url: string,
): void {
  for (const { tables } of state.families.values()) {
    for (const { level, meta } of tables.values()) {
      const name = fileName('table', meta.number);
      const path = sides.get(name);
      if (path === undefined) continue;
      const head = readSideHead(fs, path);
      if (head?.bytes !== meta.size)
        throw corruption(`its backup's ${name} is not the table that its manifest lists`);
      const { key, sha256, dataBytes } = head;
      const remote = {
        url,
        key,
        sha256,
        dataBytes,
        sideNumber: state.nextFileNumber++,
        sideBytes: fs.stat(path)?.size ?? 0,
      };
      fs.rename(path, filePath(folder, 'side', remote.sideNumber));
      tables.set(meta.number, { level, meta: { ...meta, remote } });
    }
  }
}

/** Turns downloaded contents into a shard's folder that is safe to open. `seal` completes it. */
export async function assemble(fs: FileSystem, assembly: Assembly, url: string): Promise<ArrivedFamily[]> {
  const { scratch, files } = assembly;
  const folder = assembledIn(scratch);
  const placed = new Map<string, string>();
  const sides = new Map<string, string>();
  fs.makeDirectory(folder);
  for (const { name, bytes, sha256 } of files) {
    const path = join(folder, name);
    const twin = placed.get(sha256);
    const side = join(scratch, `${sha256}.side`);
    if (fs.stat(side) !== undefined) sides.set(name, side);
    else if (bytes === 0) await writeSyncedFile(fs, path, new Uint8Array());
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
  // And this would let it choose objects for the shard to delete.
  if (state.remotePlaces().length > 0) throw corruption("its backup's manifest names remote tables");
  const last = numberedFiles(files.map(({ name }) => name)).at(-1)?.number ?? 0;
  state.nextFileNumber = Math.max(state.nextFileNumber, last + 1);
  placeRemoteTables(fs, folder, state, sides, url);
  const isLocalized = [...state.families.values()]
    .map((family) => localizeModules(family, assembly))
    .includes(true);
  if (isLocalized || sides.size > 0) {
    await writeManifest(fs, folder, state, state.nextFileNumber);
    fs.remove(filePath(folder, 'manifest', number));
  }
  inspect(fs, folder);
  return [...state.families.values()].map((family) => ({
    name: nameOf(family),
    created: family.settings.created,
    hasTimes: family.hasTimes,
  }));
}

/** Makes the assembled folder durable. A shard with a `path` of its own has no `record`. */
export async function seal(fs: FileSystem, scratch: string, record: ShardRecord | undefined): Promise<void> {
  const folder = assembledIn(scratch);
  await (record === undefined ? fs.syncDirectory(folder) : writeRecord(fs, folder, record));
}
