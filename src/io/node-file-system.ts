import fs from 'node:fs';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { systemCode } from '../errors.js';
import { type AlignedRead, BounceBuffer } from './bounce-buffer.js';
import type { File, FileInfo, FileLock, FileSystem, OpenMode } from './file-system.js';

/** Decides when a sync may occupy one of libuv's threads. */
export type SyncGate = (sync: () => Promise<void>) => Promise<void>;

/** `blocking` syncs on the calling thread, which suits a thread with nothing else to do. */
export type SyncMode = 'blocking' | SyncGate;

const FLAGS = { read: 'r', create: 'w+', update: 'r+' } as const;
const fdatasync = promisify(fs.fdatasync);
const fsync = promisify(fs.fsync);

/** Errors from calls on a descriptor do not say which file it was. */
function withPath(error: unknown, path: string): unknown {
  if (error instanceof Error && !error.message.includes(path)) error.message += ` '${path}'`;
  return error;
}

class NodeFile implements File {
  constructor(
    readonly path: string,
    private readonly descriptor: number,
    private readonly syncMode: SyncMode,
  ) {}

  read(into: Uint8Array, start: number, length: number, position: number): number {
    try {
      let done = 0;
      while (done < length) {
        const count = fs.readSync(this.descriptor, into, start + done, length - done, position + done);
        if (count === 0) break;
        done += count;
      }
      return done;
    } catch (error) {
      throw withPath(error, this.path);
    }
  }

  write(from: Uint8Array, start: number, length: number, position: number): number {
    try {
      return fs.writeSync(this.descriptor, from, start, length, position);
    } catch (error) {
      throw withPath(error, this.path);
    }
  }

  size(): number {
    return fs.fstatSync(this.descriptor).size;
  }

  truncate(size: number): void {
    fs.ftruncateSync(this.descriptor, size);
  }

  async sync(): Promise<void> {
    try {
      if (this.syncMode === 'blocking') fs.fdatasyncSync(this.descriptor);
      else await this.syncMode(() => fdatasync(this.descriptor));
    } catch (error) {
      throw withPath(error, this.path);
    }
  }

  close(): void {
    fs.closeSync(this.descriptor);
  }
}

class DirectFile extends NodeFile {
  private readonly source: AlignedRead;

  constructor(
    path: string,
    descriptor: number,
    private readonly bounce: BounceBuffer,
  ) {
    super(path, descriptor, 'blocking');
    this.source = (into, length, position) => fs.readSync(descriptor, into, 0, length, position);
  }

  override read(into: Uint8Array, start: number, length: number, position: number): number {
    try {
      return this.bounce.read(this.source, into, start, length, position);
    } catch (error) {
      throw withPath(error, this.path);
    }
  }
}

export class NodeFileSystem implements FileSystem {
  private bounce: BounceBuffer | undefined = undefined;

  constructor(private readonly syncMode: SyncMode = 'blocking') {}

  open(path: string, mode: OpenMode): File {
    if (mode !== 'direct') return new NodeFile(path, fs.openSync(path, FLAGS[mode]), this.syncMode);
    const { O_RDONLY, O_DIRECT } = fs.constants;
    if (O_DIRECT === undefined)
      throw Object.assign(new Error(`ENOTSUP: ${process.platform} has no O_DIRECT`), { code: 'ENOTSUP' });
    this.bounce ??= new BounceBuffer();
    return new DirectFile(path, fs.openSync(path, O_RDONLY | O_DIRECT), this.bounce);
  }

  stat(path: string): FileInfo | undefined {
    const found = fs.lstatSync(path, { throwIfNoEntry: false });
    return found && { isDirectory: found.isDirectory(), size: found.size, hardLinks: found.nlink };
  }

  list(directory: string): string[] {
    return fs.readdirSync(directory);
  }

  makeDirectory(path: string): void {
    fs.mkdirSync(path);
  }

  removeDirectory(path: string): void {
    fs.rmdirSync(path);
  }

  remove(path: string): void {
    fs.unlinkSync(path);
  }

  rename(from: string, to: string): void {
    fs.renameSync(from, to);
  }

  link(from: string, to: string): void {
    fs.linkSync(from, to);
  }

  async syncDirectory(path: string): Promise<void> {
    // Windows cannot open a directory, and journals its entries anyway.
    if (process.platform === 'win32') return;
    const sync = async (): Promise<void> => {
      const descriptor = fs.openSync(path, 'r');
      try {
        if (this.syncMode === 'blocking') fs.fsyncSync(descriptor);
        else await fsync(descriptor);
      } catch (error) {
        throw withPath(error, path);
      } finally {
        fs.closeSync(descriptor);
      }
    };
    await (this.syncMode === 'blocking' ? sync() : this.syncMode(sync));
  }

  /**
   * On Linux this is an open-file-description lock. It conflicts with RocksDB's `fcntl` lock, and
   * unlike that one it survives the closing of another descriptor for the same file.
   */
  tryLock(path: string): FileLock | undefined {
    const native: { tryLock(descriptor: number): boolean } = createRequire(import.meta.url)(
      'fs-native-extensions',
    );
    const descriptor = fs.openSync(path, 'a+');
    let locked = false;
    try {
      locked = native.tryLock(descriptor);
    } catch (error) {
      if (systemCode(error) !== 'EBUSY' && systemCode(error) !== 'EACCES') throw withPath(error, path);
    } finally {
      if (!locked) fs.closeSync(descriptor);
    }
    return locked ? { release: () => fs.closeSync(descriptor) } : undefined;
  }
}
