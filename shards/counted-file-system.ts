import type { File, FileInfo, FileLock, FileSystem, OpenMode } from '../src/io/file-system.js';

export interface DescriptorAccount {
  /** Called before a descriptor is opened. */
  makeRoom(): void;
  count(change: 1 | -1): void;
}

class CountedFile implements File {
  readonly path: string;

  constructor(
    private readonly file: File,
    private readonly account: DescriptorAccount,
  ) {
    this.path = file.path;
  }

  read(into: Uint8Array, start: number, length: number, position: number): number {
    return this.file.read(into, start, length, position);
  }

  write(from: Uint8Array, start: number, length: number, position: number): number {
    return this.file.write(from, start, length, position);
  }

  size(): number {
    return this.file.size();
  }

  truncate(size: number): void {
    this.file.truncate(size);
  }

  sync(): Promise<void> {
    return this.file.sync();
  }

  close(): void {
    this.account.count(-1);
    this.file.close();
  }
}

/** Charges the descriptors that stay open to one owner. */
export class CountedFileSystem implements FileSystem {
  constructor(
    private readonly fs: FileSystem,
    private readonly account: DescriptorAccount,
  ) {}

  open(path: string, mode: OpenMode): File {
    this.account.makeRoom();
    const file = new CountedFile(this.fs.open(path, mode), this.account);
    this.account.count(1);
    return file;
  }

  tryLock(path: string): FileLock | undefined {
    this.account.makeRoom();
    const lock = this.fs.tryLock(path);
    if (lock === undefined) return undefined;
    this.account.count(1);
    return {
      release: () => {
        this.account.count(-1);
        lock.release();
      },
    };
  }

  stat(path: string): FileInfo | undefined {
    return this.fs.stat(path);
  }

  list(directory: string): string[] {
    return this.fs.list(directory);
  }

  makeDirectory(path: string): void {
    this.fs.makeDirectory(path);
  }

  removeDirectory(path: string): void {
    this.fs.removeDirectory(path);
  }

  remove(path: string): void {
    this.fs.remove(path);
  }

  rename(from: string, to: string): void {
    this.fs.rename(from, to);
  }

  link(from: string, to: string): void {
    this.fs.link(from, to);
  }

  syncDirectory(path: string): Promise<void> {
    return this.fs.syncDirectory(path);
  }
}
