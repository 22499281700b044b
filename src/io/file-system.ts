/** An open file. After `close`, no other method may be called. */
export interface File {
  readonly path: string;
  /** Reads until `length` bytes have come or the file ends, and returns their count. */
  read(into: Uint8Array, start: number, length: number, position: number): number;
  /** One write call: returns the count of bytes taken, which may be short. See `writeFully`. */
  write(from: Uint8Array, start: number, length: number, position: number): number;
  size(): number;
  truncate(size: number): void;
  /** Makes the bytes and the size durable as they were at the call. Says nothing of the file's name. */
  sync(): Promise<void>;
  close(): void;
}

/**
 * `create` makes the file or empties it. `update` needs it to exist. Both allow reads too. `direct`
 * is `read` past the system's file cache, for any range. Where that cannot be had, it fails with
 * `EINVAL` or `ENOTSUP`.
 */
export type OpenMode = 'read' | 'direct' | 'create' | 'update';

export interface FileInfo {
  readonly isDirectory: boolean;
  readonly size: number;
  readonly hardLinks: number;
}

export interface FileLock {
  release(): void;
}

/**
 * Every file operation of the product. Failures are thrown as Node throws them, with a `code` such
 * as `ENOENT`. Only the syncs are asynchronous, since only they wait for the device as a rule.
 */
export interface FileSystem {
  open(path: string, mode: OpenMode): File;
  /** `undefined` if nothing is there. A symbolic link is described, not followed. */
  stat(path: string): FileInfo | undefined;
  list(directory: string): string[];
  /** The parent must exist, and the directory must not. */
  makeDirectory(path: string): void;
  /** The directory must be empty. */
  removeDirectory(path: string): void;
  remove(path: string): void;
  /** Atomic, for a file or a directory. Replaces a file at `to`. */
  rename(from: string, to: string): void;
  /** Gives a file a second name, which must be free. */
  link(from: string, to: string): void;
  /** Makes the directory's entries durable as they were at the call. */
  syncDirectory(path: string): Promise<void>;
  /** Locks the file, making it if need be. `undefined` if anyone holds it, this process included. */
  tryLock(path: string): FileLock | undefined;
}
