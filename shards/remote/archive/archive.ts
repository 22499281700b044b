import { randomUUID } from 'node:crypto';
import { corruption, ShardhostError, systemCode, unsupported } from '../../../src/errors.js';
import { decodeChecked, encodeChecked } from '../../checked-json.js';
import { shardFolderName } from '../../root-layout.js';
import type { ObjectStore, ObjectVersion, WriteCondition } from '../store/object-store.js';
import {
  type Claim,
  compareBackupIds,
  type Description,
  isBackupId,
  isClaim,
  isDescription,
  isOwnerRecord,
  isSha256,
  type OwnerRecord,
  RECORD_VERSION,
} from './records.js';

export interface FoundOwner extends OwnerRecord {
  readonly objectVersion: ObjectVersion;
}

/** Whether a host has the shard, or has released it for another. */
export function isClaimed(owner: FoundOwner | undefined): boolean {
  return owner !== undefined && owner.state !== 'vacant';
}

type Fields = Readonly<Record<string, unknown>>;

const ALWAYS: WriteCondition = { kind: 'always' };

/**
 * All that a remote holds of one shard, for the length of one call:
 *
 *   shards/NAME-HASH/owner            who may write to the shard
 *   shards/NAME-HASH/backups/ID       a backup's description
 *   shards/NAME-HASH/files/SHA256     a file of one or more backups
 *   shards/NAME-HASH/claims/HOST      the files of the backup that a host is making
 *   shards/NAME-HASH/pruners/HOST.N   a prune under way
 *   shards/NAME-HASH/tables/UUID.sst  a remote table, which belongs to one folder and to no backup
 */
export class Archive {
  readonly call: { readonly signal: AbortSignal };
  private readonly prefix: string;

  constructor(
    readonly store: ObjectStore,
    readonly name: string,
    signal: AbortSignal,
  ) {
    this.prefix = `shards/${shardFolderName(name)}/`;
    this.call = { signal };
  }

  keyOf(folder: 'backups' | 'files' | 'claims' | 'pruners' | 'tables', name = ''): string {
    return `${this.prefix}${folder}/${name}`;
  }

  /** The objects' sizes by their names within `folder`. */
  async list(folder: Parameters<Archive['keyOf']>[0]): Promise<Map<string, number>> {
    const prefix = this.keyOf(folder);
    const found = new Map<string, number>();
    for await (const { key, bytes } of this.store.list(prefix, this.call))
      found.set(key.slice(prefix.length), bytes);
    return found;
  }

  /** Sizes by hash. */
  async files(): Promise<Map<string, number>> {
    return new Map([...(await this.list('files'))].filter(([name]) => isSha256(name)));
  }

  /** Oldest first. */
  async backupIds(): Promise<string[]> {
    return [...(await this.list('backups')).keys()].filter(isBackupId).sort(compareBackupIds);
  }

  async description(id: string): Promise<Description | undefined> {
    const isIt = (record: Fields): record is Fields & Description =>
      isDescription(record) && record.id === id;
    return isBackupId(id) ? (await this.read(this.keyOf('backups', id), isIt))?.record : undefined;
  }

  /** A description that cannot be read must not stand in the way of a new backup. */
  async readableDescription(id: string): Promise<Description | undefined> {
    try {
      return await this.description(id);
    } catch (error) {
      if (systemCode(error) === 'CORRUPTION' || systemCode(error) === 'UNSUPPORTED') return undefined;
      throw error;
    }
  }

  /** By default of the newest backup. */
  async requiredDescription(wanted: string | undefined): Promise<Description> {
    const id = wanted ?? (await this.backupIds()).at(-1);
    const description = id === undefined ? undefined : await this.description(id);
    if (description !== undefined) return description;
    const what = id === undefined ? 'backup of it' : `backup ${JSON.stringify(id)} of it. See listBackups()`;
    throw new ShardhostError('SHARD_NOT_FOUND', `${this.store.url} has no ${what}`);
  }

  async writeDescription(description: Description): Promise<void> {
    await this.write(this.keyOf('backups', description.id), description);
  }

  /** By host. */
  async claims(): Promise<Map<string, Claim>> {
    const claims = new Map<string, Claim>();
    for (const host of (await this.list('claims')).keys()) {
      const found = await this.read(this.keyOf('claims', host), isClaim);
      if (found !== undefined) claims.set(host, found.record);
    }
    return claims;
  }

  async owner(): Promise<FoundOwner | undefined> {
    const found = await this.read(`${this.prefix}owner`, isOwnerRecord);
    return found && { ...found.record, objectVersion: found.version };
  }

  /** Gives undefined if the record is no longer `before`. */
  async replaceOwner(before: FoundOwner | undefined, record: OwnerRecord): Promise<FoundOwner | undefined> {
    const condition: WriteCondition = before
      ? { kind: 'unchanged', version: before.objectVersion }
      : { kind: 'absent' };
    // By the nonce, a store whose reply was lost can tell this write from any other.
    const objectVersion = await this.write(
      `${this.prefix}owner`,
      { ...record, nonce: randomUUID() },
      condition,
    );
    return objectVersion && { ...record, objectVersion };
  }

  write(key: string, fields: object, condition = ALWAYS): Promise<ObjectVersion | undefined> {
    const body = encodeChecked({ version: RECORD_VERSION, shard: this.name, ...fields });
    return this.store.put(key, body, condition, this.call);
  }

  delete(key: string): Promise<void> {
    return this.store.delete(key, this.call);
  }

  private async read<T>(
    key: string,
    hasForm: (record: Fields) => record is Fields & T,
  ): Promise<{ readonly record: T; readonly version: ObjectVersion } | undefined> {
    const found = await this.store.get(key, this.call);
    if (found === undefined) return undefined;
    const record = decodeChecked(found.body);
    const place = `${this.store.url}/${key}`;
    if (record === undefined) throw corruption(`${place} is damaged`);
    if (record.version !== RECORD_VERSION) throw unsupported(`${place} is from a later version`);
    if (record.shard !== this.name || !hasForm(record)) throw corruption(`${place} is malformed`);
    return { record, version: found.version };
  }
}
