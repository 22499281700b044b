import type { File, FileInfo, FileLock, FileSystem, OpenMode } from './file-system.js';

/** Passes every call on. A subclass changes a few of them. */
export class ForwardingFileSystem implements FileSystem {
  constructor(protected readonly fs: FileSystem) {}

  open(path: string, mode: OpenMode): File {
    return this.fs.open(path, mode);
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

  tryLock(path: string): FileLock | undefined {
    return this.fs.tryLock(path);
  }
}
