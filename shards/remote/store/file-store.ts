import { createHash, randomBytes } from 'node:crypto';
import fs, { type FileHandle } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ShardhostError, systemCode } from '../../../src/errors.js';
import type { FileLock } from '../../../src/io/file-system.js';
import { NodeFileSystem, type SyncGate } from '../../../src/io/node-file-system.js';
import { probeConditions } from './condition-probe.js';
import { checkKey, checkPrefix, compareKeys, keyProblem, PRIVATE_SUFFIX } from './keys.js';
import type {
  DownloadCall,
  ListedObject,
  ObjectStore,
  ObjectVersion,
  SmallObject,
  StoreCall,
  UploadSource,
  WriteCondition,
} from './object-store.js';
import type { FileUrl } from './remote-url.js';
import { StoreCalls } from './store-calls.js';
import { DEFAULT_RETRY_FOR_MS, type StoreOptions } from './store-options.js';
import { checkRange, lend, missingObject, readExactly, shortObject } from './transfers.js';
import { Turns } from './turns.js';

const PIECE_BYTES = 128 * 1024;
/** Every process must choose the same lock for a key, so this folder and `lockOf` may never change. */
const LOCKS = `locks${PRIVATE_SUFFIX}`;
const DRAFT_ID_BYTES = 8;
const DRAFT_TAIL = 1 + 2 * DRAFT_ID_BYTES + PRIVATE_SUFFIX.length;

function lockOf(key: string): string {
  return createHash('sha256').update(key).digest('hex').charAt(0);
}

/** Undefined if the path leads to no file. */
async function ifThere<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'EISDIR'].includes(systemCode(error) ?? '')) return undefined;
    throw error;
  }
}

/** The digest tells contents apart, and the time two writes of one content. An inode's number is reused. */
async function versionOf(file: FileHandle, body: Uint8Array): Promise<ObjectVersion> {
  const { mtimeNs } = await file.stat({ bigint: true });
  return `${createHash('sha256').update(body).digest('base64url')}.${mtimeNs}` as ObjectVersion;
}

/**
 * An object is a file at its key's path. A write fills and syncs a draft beside it. Then, under the key's
 * lock, it checks its condition and renames the draft. The system frees a lock when its holder dies.
 *
 * The folder may be on a slow mount, so calls are asynchronous. They take at most two of libuv's threads:
 * one for syncs and one for the rest.
 */
export class FileStore implements ObjectStore {
  readonly url: string;
  private readonly root: string;
  private readonly calls: StoreCalls;
  private readonly io = new Turns(1);
  private readonly syncs = new Turns(1);
  private readonly lockQueues = new Map<string, Turns>();
  private readonly syncGate: SyncGate;
  private readonly folders: NodeFileSystem;
  private readonly lockWaitMs: number;
  private hasRoot = false;

  constructor(remote: FileUrl, options: StoreOptions) {
    this.url = remote.url;
    this.root = remote.folder;
    this.calls = new StoreCalls(remote.url);
    this.syncGate = (sync) => this.syncs.run(() => options.syncGate?.(sync) ?? sync());
    this.folders = new NodeFileSystem(this.syncGate);
    this.lockWaitMs = options.retryForMs ?? DEFAULT_RETRY_FOR_MS;
  }

  get(key: string, call?: StoreCall): Promise<SmallObject | undefined> {
    return this.calls.run(key, call, async (signal) => {
      checkKey(key);
      const found = await this.read(key, signal);
      // Its writer may have died before it synced the name, and the caller will act on what it sees.
      if (found !== undefined) await this.syncFoldersAbove(key);
      return found;
    });
  }

  put(
    key: string,
    body: Uint8Array,
    condition: WriteCondition,
    call?: StoreCall,
  ): Promise<ObjectVersion | undefined> {
    return this.calls.run(key, call, async (signal) => {
      let version: ObjectVersion | undefined;
      const isWritten = await this.write(key, condition, signal, (file) =>
        this.io.run(async () => {
          await file.writeFile(body);
          // The system's own stamp moves only every few milliseconds.
          const seconds = (performance.timeOrigin + performance.now()) / 1000;
          await file.utimes(seconds, seconds);
          version = await versionOf(file, body);
        }, signal),
      );
      return isWritten ? version : undefined;
    });
  }

  upload(key: string, source: UploadSource, call?: StoreCall): Promise<void> {
    return this.calls.run(key, call, async (signal) => {
      checkRange(0, source.bytes);
      await this.write(key, { kind: 'always' }, signal, async (file) => {
        for await (const piece of readExactly(source, 0, source.bytes))
          await this.io.run(() => file.writeFile(piece), signal);
      });
    });
  }

  download(key: string, start: number, end: number, call?: DownloadCall): AsyncIterable<Uint8Array> {
    const pieces = this.calls.stream(key, call, (signal) => this.readRange(key, start, end, signal));
    return call?.borrows ? lend(pieces) : pieces;
  }

  list(prefix: string, call?: StoreCall): AsyncIterable<ListedObject> {
    return this.calls.stream(prefix, call, (signal) => this.listObjects(prefix, signal));
  }

  delete(key: string, call?: StoreCall): Promise<void> {
    return this.calls.run(key, call, async (signal) => {
      checkKey(key);
      const path = join(this.root, key);
      if (!(await this.io.run(() => ifThere(fs.stat(path)), signal))?.isFile()) return;
      await this.locked(key, signal, () => this.io.run(() => ifThere(fs.unlink(path)), signal));
      await this.removeEmptyFoldersAbove(key);
      await this.syncFoldersAbove(key);
    });
  }

  dropUnfinishedUploads(prefix: string, call?: StoreCall): Promise<void> {
    return this.calls.run(prefix, call, async (signal) => {
      checkPrefix(prefix);
      for await (const name of this.walk(prefix, signal)) {
        if (!name.endsWith(PRIVATE_SUFFIX) || !name.slice(0, -DRAFT_TAIL).startsWith(prefix)) continue;
        await this.io.run(() => ifThere(fs.unlink(join(this.root, name))), signal);
        await this.removeEmptyFoldersAbove(name);
      }
    });
  }

  honoursConditions(call?: StoreCall): Promise<boolean> {
    return probeConditions(this, call);
  }

  close(): Promise<void> {
    return this.calls.close();
  }

  private read(key: string, signal: AbortSignal): Promise<SmallObject | undefined> {
    const read = async (): Promise<SmallObject> => {
      const file = await fs.open(join(this.root, key));
      try {
        const body = await file.readFile();
        return { body, version: await versionOf(file, body) };
      } finally {
        await file.close();
      }
    };
    return this.io.run(() => ifThere(read()), signal);
  }

  private async *readRange(
    key: string,
    start: number,
    end: number,
    signal: AbortSignal,
  ): AsyncGenerator<Uint8Array, void> {
    checkKey(key);
    checkRange(start, end);
    const file = await this.io.run(() => ifThere(fs.open(join(this.root, key))), signal);
    if (file === undefined) throw missingObject();
    try {
      const found = await this.io.run(() => file.stat(), signal);
      if (!found.isFile()) throw missingObject();
      if (found.size < end) throw shortObject(end);
      for (let at = start; at < end; ) {
        const piece = Buffer.allocUnsafeSlow(Math.min(PIECE_BYTES, end - at));
        const { bytesRead } = await this.io.run(() => file.read(piece, 0, piece.length, at), signal);
        if (bytesRead === 0) throw shortObject(end);
        at += bytesRead;
        yield piece.subarray(0, bytesRead);
      }
    } finally {
      await this.io.run(() => file.close());
    }
  }

  private async *listObjects(prefix: string, signal: AbortSignal): AsyncGenerator<ListedObject, void> {
    checkPrefix(prefix);
    const synced = new Set<string>();
    for await (const key of this.walk(prefix, signal)) {
      if (keyProblem(key) !== undefined) continue;
      const found = await this.io.run(() => ifThere(fs.stat(join(this.root, key))), signal);
      if (!found?.isFile()) continue;
      // As in `get`: a backup leaves out the tables that it finds here.
      for (const folder of this.foldersAbove(key)) if (!synced.has(folder)) await this.syncFolder(folder);
      synced.clear();
      for (const folder of this.foldersAbove(key)) synced.add(folder);
      yield { key, bytes: found.size };
    }
  }

  /** The files whose paths from the root start with `prefix`, drafts included, in the order of keys. */
  private async *walk(prefix: string, signal: AbortSignal): AsyncGenerator<string, void> {
    const folder = prefix.slice(0, prefix.lastIndexOf('/') + 1);
    const read = () => ifThere(fs.readdir(join(this.root, folder), { withFileTypes: true }));
    const names = ((await this.io.run(read, signal)) ?? [])
      .map((entry) => folder + entry.name + (entry.isDirectory() ? '/' : ''))
      .filter((name) => name.startsWith(prefix) && name !== `${LOCKS}/`)
      .sort(compareKeys);
    for (const name of names) {
      if (name.endsWith('/')) yield* this.walk(name, signal);
      else yield name;
    }
  }

  private async write(
    key: string,
    condition: WriteCondition,
    signal: AbortSignal,
    fill: (file: FileHandle) => Promise<void>,
  ): Promise<boolean> {
    checkKey(key);
    await this.makeRoot(signal);
    const path = join(this.root, key);
    const draft = `${path}.${randomBytes(DRAFT_ID_BYTES).toString('hex')}${PRIVATE_SUFFIX}`;
    let isRenamed = false;
    const file = await this.create(draft, signal);
    try {
      try {
        await fill(file);
        await this.syncGate(() => file.sync());
      } finally {
        await this.io.run(() => file.close());
      }
      await this.locked(key, signal, async () => {
        if (!(await this.holds(key, condition, signal))) return;
        await this.io.run(() => fs.rename(draft, path), signal);
        isRenamed = true;
      });
    } finally {
      if (!isRenamed) {
        // A draft that stays is never listed, and `dropUnfinishedUploads` takes it.
        await this.io.run(() => fs.unlink(draft)).catch(() => {});
        await this.removeEmptyFoldersAbove(key);
      }
    }
    if (isRenamed) await this.syncFoldersAbove(key);
    return isRenamed;
  }

  private async holds(key: string, condition: WriteCondition, signal: AbortSignal): Promise<boolean> {
    switch (condition.kind) {
      case 'always':
        return true;
      case 'absent':
        return !(await this.io.run(() => ifThere(fs.stat(join(this.root, key))), signal))?.isFile();
      case 'unchanged':
        return (await this.read(key, signal))?.version === condition.version;
    }
  }

  private async create(path: string, signal: AbortSignal): Promise<FileHandle> {
    for (let triesLeft = 20; ; triesLeft--) {
      try {
        return await this.io.run(async () => {
          await fs.mkdir(dirname(path), { recursive: true });
          return fs.open(path, 'wx');
        }, signal);
      } catch (error) {
        // Another process has just removed the folder for being empty.
        if (systemCode(error) !== 'ENOENT' || triesLeft === 0) throw error;
      }
    }
  }

  private async locked(key: string, signal: AbortSignal, work: () => Promise<unknown>): Promise<void> {
    await this.makeRoot(signal);
    const path = join(this.root, LOCKS, lockOf(key));
    const queue = this.lockQueues.get(path) ?? new Turns(1);
    this.lockQueues.set(path, queue);
    const deadline = performance.now() + this.lockWaitMs;
    await queue.run(async () => {
      const lock = await this.lock(path, deadline, signal);
      try {
        await work();
      } finally {
        lock.release();
      }
    }, signal);
  }

  /** It polls, since a wait for the lock would hold one of libuv's threads and could not be ended. */
  private async lock(path: string, deadline: number, signal: AbortSignal): Promise<FileLock> {
    for (let pauseMs = 1; ; pauseMs = Math.min(2 * pauseMs, 50)) {
      await this.io.run(() => fs.mkdir(dirname(path), { recursive: true }), signal);
      const lock = this.folders.tryLock(path);
      if (lock !== undefined) return lock;
      if (performance.now() >= deadline)
        throw new ShardhostError('TIMEOUT', `another process has held ${path} for ${this.lockWaitMs} ms`);
      await sleep(pauseMs, undefined, { signal });
    }
  }

  private async makeRoot(signal: AbortSignal): Promise<void> {
    if (this.hasRoot) return;
    await this.io.run(() => fs.mkdir(this.root, { recursive: true }), signal);
    // Whoever made these may not have synced them. One that we may not read was not made for the store.
    for (let folder = this.root; folder !== dirname(folder); folder = dirname(folder)) {
      await this.syncFolder(dirname(folder)).catch((error) => {
        if (systemCode(error) !== 'EACCES' && systemCode(error) !== 'EPERM') throw error;
      });
    }
    this.hasRoot = true;
  }

  /** From the key's own folder up to the root. */
  private foldersAbove(key: string): string[] {
    const parts = key.split('/');
    return parts.map((_, depth) => join(this.root, ...parts.slice(0, depth))).reverse();
  }

  private async syncFoldersAbove(key: string): Promise<void> {
    for (const folder of this.foldersAbove(key)) await this.syncFolder(folder);
  }

  private async syncFolder(folder: string): Promise<void> {
    try {
      await this.folders.syncDirectory(folder);
    } catch (error) {
      // It has been emptied and removed, or its file system has no such sync to offer.
      if (!['ENOENT', 'EROFS', 'EINVAL'].includes(systemCode(error) ?? '')) throw error;
    }
  }

  private async removeEmptyFoldersAbove(key: string): Promise<void> {
    try {
      for (const folder of this.foldersAbove(key).slice(0, -1)) await this.io.run(() => fs.rmdir(folder));
    } catch {
      // It is in use, or gone already.
    }
  }
}
