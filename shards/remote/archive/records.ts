import { randomBytes } from 'node:crypto';
import { CURRENT, parseFileName } from '../../../src/file-names.js';

// The records that a remote holds about a shard. Anyone with access to the store may have written
// them, so each has a test of its form. docs/files.md describes them.

export const RECORD_VERSION = 1;

export interface StoredFile {
  readonly name: string;
  readonly bytes: number;
  /** Of its contents, in hexadecimal. It names the object too. */
  readonly sha256: string;
  /** Tells the host that uploaded it whether a file of its own is still this one. */
  readonly stamp?: string;
  /** Of a table that was remote, where its data blocks end. */
  readonly dataBytes?: number;
}

export interface Description {
  readonly id: string;
  /** The host that made it. */
  readonly host?: string;
  /** A patch of shard options, as yet unchecked. */
  readonly options: Readonly<Record<string, unknown>>;
  readonly files: readonly StoredFile[];
}

/** The files of a backup that is being made, and the id that it will have. No prune takes those. */
export interface Claim {
  readonly backup: string;
  readonly writtenMs: number;
  readonly files: readonly StoredFile[];
}

/** It changes only by conditional writes. */
export interface OwnerRecord {
  /** `host` has released the shard, has won it and is putting it in place, serves it, or has given up its name. */
  readonly state: 'released' | 'adopting' | 'owned' | 'vacant';
  /** Rises with each release and each adoption. */
  readonly epoch: number;
  /** The last epoch that began by force, or 0. */
  readonly forcedEpoch: number;
  readonly host: string;
  /** The last epoch in which the shard had no owner: 0, or that of a `vacant` record. */
  readonly baseEpoch: number;
  /** The host that wrote the first record after that. */
  readonly founder: string;
  /** For messages. */
  readonly machine: string;
  /** The one in which the shard last changed hands. */
  readonly backup: string;
}

type Fields = Readonly<Record<string, unknown>>;

const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;
const isObject = (value: unknown): value is Fields =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export function isSha256(value: unknown): value is string {
  return typeof value === 'string' && /^[0-9a-f]{64}$/.test(value);
}

/** Only such a name can be joined to a folder safely. */
function isDatabaseFile(name: unknown): boolean {
  const kind = typeof name === 'string' ? parseFileName(name)?.kind : undefined;
  return name === CURRENT || ['table', 'log', 'manifest', 'options'].includes(kind ?? '');
}

function areFiles(files: unknown): boolean {
  const isFile = (file: unknown): boolean =>
    isObject(file) &&
    isDatabaseFile(file.name) &&
    isCount(file.bytes) &&
    isSha256(file.sha256) &&
    (file.dataBytes === undefined ||
      (isCount(file.dataBytes) && (file.dataBytes as number) < (file.bytes as number)));
  return (
    Array.isArray(files) &&
    files.every(isFile) &&
    new Set(files.map(({ name }) => name)).size === files.length
  );
}

export function isDescription(record: Fields): record is Fields & Description {
  return (
    isBackupId(record.id) &&
    ['string', 'undefined'].includes(typeof record.host) &&
    isObject(record.options) &&
    areFiles(record.files)
  );
}

export function isClaim(record: Fields): record is Fields & Claim {
  return isBackupId(record.backup) && isCount(record.writtenMs) && areFiles(record.files);
}

export function isOwnerRecord(record: Fields): record is Fields & OwnerRecord {
  return (
    ['released', 'adopting', 'owned', 'vacant'].includes(record.state as string) &&
    [record.epoch, record.forcedEpoch, record.baseEpoch].every(isCount) &&
    [record.host, record.founder, record.machine].every((text) => typeof text === 'string') &&
    isBackupId(record.backup)
  );
}

export function bytesOf(files: readonly { readonly bytes: number }[]): number {
  return files.reduce((sum, { bytes }) => sum + bytes, 0);
}

/** The files that can be restored as remote tables. One whose contents another shares needs a file. */
export function remoteTablesIn(files: readonly StoredFile[]): Set<StoredFile> {
  const counts = new Map<string, number>();
  for (const { sha256 } of files) counts.set(sha256, (counts.get(sha256) ?? 0) + 1);
  return new Set(
    files.filter(({ dataBytes, sha256 }) => dataBytes !== undefined && counts.get(sha256) === 1),
  );
}

// An id is TIME-eEPOCH-RANDOM. The epoch counts first, so that nothing from a host that has lost the
// shard passes for newer than what its successor made.
const BACKUP_ID = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)(\d{3})Z-e(\d{1,15})-[0-9a-f]{8}$/;

export function isBackupId(id: unknown): id is string {
  return typeof id === 'string' && BACKUP_ID.test(id) && !Number.isNaN(Date.parse(timeOf(id)));
}

/** In ISO 8601. */
export function timeOf(id: string): string {
  return id.replace(BACKUP_ID, '$1-$2-$3T$4:$5:$6.$7Z');
}

/** 0 for no backup. */
export function epochOf(id: string | undefined): number {
  return id === undefined ? 0 : Number(id.replace(BACKUP_ID, '$8'));
}

/** Oldest first. */
export function compareBackupIds(a: string, b: string): number {
  return epochOf(a) - epochOf(b) || (a < b ? -1 : Number(a > b));
}

/** It follows `newest` even if the clock has gone back. */
export function newBackupId(wallMs: number, epoch: number, newest: string | undefined): string {
  const ms = Math.max(Math.floor(wallMs), newest === undefined ? 0 : Date.parse(timeOf(newest)) + 1);
  return `${new Date(ms).toISOString().replace(/[-:.]/g, '')}-e${epoch}-${randomBytes(4).toString('hex')}`;
}
