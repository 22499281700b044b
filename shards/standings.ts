import { randomUUID } from 'node:crypto';
import { dirname, join } from 'node:path';
import { corruption, type ErrorData, toErrorData, unsupported } from '../src/errors.js';
import type { FileSystem } from '../src/io/file-system.js';
import { ensureDirectory, readSmallFile, writeSyncedFile } from '../src/io/files.js';
import { decodeChecked, encodeChecked } from './checked-json.js';
import { isShardFolderName, shardFolderName, standingsFolder } from './root-layout.js';

// What a host knows of its right to each shard that has ever been in a remote. It is kept apart from
// the shard's folder, which goes when the shard does, and it binds also without `remote` in the config.

const VERSION = 1;
const MAX_BYTES = 16 * 1024;
const HOST_ID_FILE = 'HOST';
const STATES = ['held', 'releasing', 'released', 'adopting', 'fenced'] as const;

/**
 * - `held`: it is ours, unless the remote's owner record says otherwise.
 * - `releasing`: the record may or may not say that we have let it go.
 * - `released`: we have let it go with all of its writes, as the backup `backup`.
 * - `adopting`: the record may or may not name us. Its files here, if any, have taken no write.
 * - `fenced`: another host has taken it. Its files here, if any, may hold writes that exist nowhere else.
 */
export interface Standing {
  readonly state: (typeof STATES)[number];
  /** Of the owner record under which we hold it, held it or mean to. 0 if there was none. */
  readonly epoch: number;
  readonly backup?: string;
}

export type FoundStanding = Standing | { readonly state: 'unreadable'; readonly error: ErrorData };

function readChecked(fs: FileSystem, path: string, advice: string): Record<string, unknown> {
  const record = decodeChecked(readSmallFile(fs, path, MAX_BYTES));
  if (record === undefined) throw corruption(`${path} is damaged. ${advice}`);
  if (record.version !== VERSION) throw unsupported(`${path} is from a later version`);
  return record;
}

async function replace(fs: FileSystem, path: string, fields: object): Promise<void> {
  await ensureDirectory(fs, dirname(path));
  await writeSyncedFile(fs, `${path}.new`, encodeChecked({ version: VERSION, ...fields }));
  fs.rename(`${path}.new`, path);
  await fs.syncDirectory(dirname(path));
}

/** By `shardFolderName`. */
export async function readStandings(fs: FileSystem, root: string): Promise<Map<string, FoundStanding>> {
  const folder = standingsFolder(root);
  if (fs.stat(folder) === undefined) return new Map();
  // A killed host may have left one that is visible but not yet durable.
  await fs.syncDirectory(folder);
  const read = (file: string): FoundStanding => {
    try {
      const advice = 'It says whether this host owns the shard. If it surely does, remove the file';
      const { state, epoch, backup } = readChecked(fs, join(folder, file), advice) as unknown as Standing;
      if (!STATES.includes(state)) throw unsupported(`${join(folder, file)} is from a later version`);
      return { state, epoch, backup };
    } catch (error) {
      return { state: 'unreadable', error: toErrorData(error) };
    }
  };
  return new Map(
    fs
      .list(folder)
      .filter(isShardFolderName)
      .map((file) => [file, read(file)]),
  );
}

export function writeStanding(fs: FileSystem, root: string, name: string, standing: Standing): Promise<void> {
  return replace(fs, join(standingsFolder(root), shardFolderName(name)), { name, ...standing });
}

export async function removeStanding(fs: FileSystem, root: string, name: string): Promise<void> {
  const path = join(standingsFolder(root), shardFolderName(name));
  if (fs.stat(path) !== undefined) fs.remove(path);
  await fs.syncDirectory(dirname(path));
}

/** The name by which a remote knows the host in this folder. The first call makes it up. */
export async function hostIdOf(fs: FileSystem, root: string): Promise<string> {
  const path = join(standingsFolder(root), HOST_ID_FILE);
  if (fs.stat(path) === undefined) await replace(fs, path, { id: randomUUID() });
  const advice =
    'If it is removed, this host loses the shards that it has adopted, and can take them over by force';
  return String(readChecked(fs, path, advice).id);
}

/** Why a shard takes no calls here, if it takes none. */
export function refusalOf(standing: FoundStanding | undefined): ErrorData | undefined {
  const fenced = (message: string): ErrorData => ({ code: 'FENCED', message });
  switch (standing?.state) {
    case undefined:
    case 'held':
      return undefined;
    case 'releasing':
      return fenced('this host is releasing it. If that was cut short, call releaseShard() again');
    case 'released':
      return fenced('this host has released it. Use the host that adopted it, or call adoptShard()');
    case 'adopting':
      return fenced('this host has not finished adopting it. If that was cut short, call adoptShard() again');
    case 'fenced':
      return fenced(
        'this host does not own it. Use the one that does, or release it there and call adoptShard()',
      );
    case 'unreadable':
      return standing.error;
  }
}
