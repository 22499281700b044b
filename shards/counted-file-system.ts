import type { File, FileLock, FileSystem, OpenMode } from '../src/io/file-system.js';
import { ForwardingFileSystem } from '../src/io/forwarding-file-system.js';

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
export class CountedFileSystem extends ForwardingFileSystem {
  constructor(
    fs: FileSystem,
    private readonly account: DescriptorAccount,
  ) {
    super(fs);
  }

  override open(path: string, mode: OpenMode): File {
    this.account.makeRoom();
    const file = new CountedFile(this.fs.open(path, mode), this.account);
    this.account.count(1);
    return file;
  }

  override tryLock(path: string): FileLock | undefined {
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
}
