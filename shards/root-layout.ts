import { createHash, randomUUID } from 'node:crypto';
import { join } from 'node:path';

// A host's folder:
//
//   LOCK                 held while the host is open
//   shards/NAME-HASH/    a RocksDB database, with the shard's catalog record
//   trash/UUID.trash     files and folders on their way out
//   obsolete/UUID.side   the side files of remote tables on their way out
//   standings/HOST       the host's name in a remote
//   standings/NAME-HASH  the host's standing with a shard that has been in a remote

export function shardsFolder(root: string): string {
  return join(root, 'shards');
}

export function trashFolder(root: string): string {
  return join(root, 'trash');
}

export function obsoleteFolder(root: string): string {
  return join(root, 'obsolete');
}

export function standingsFolder(root: string): string {
  return join(root, 'standings');
}

export function shardPath(root: string, name: string): string {
  return join(shardsFolder(root), shardFolderName(name));
}

/** Readable, and still distinct and legal on a file system that folds case or forbids characters. */
export function shardFolderName(name: string): string {
  const slug = name
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '-')
    .slice(0, 40)
    .replace(/^-|-$/g, '');
  const hash = createHash('sha256').update(name).digest('hex').slice(0, 24);
  return `${slug || 'shard'}-${hash}`;
}

export function isShardFolderName(name: string): boolean {
  return /^[a-z0-9-]+-[0-9a-f]{24}$/.test(name);
}

export function newTrashName(): string {
  return `${randomUUID()}.trash`;
}

/** Nothing under another name is ever deleted, even in the trash folder. */
export function isTrashName(name: string): boolean {
  return /^[0-9a-f-]{36}\.trash$/.test(name);
}
