import { join } from 'node:path';
import { ByteWriter } from '../bytes/byte-writer.js';
import { CURRENT, fileName, filePath } from '../file-names.js';
import type { FileSystem, OpenMode } from '../io/file-system.js';
import { closeQuietly, writeSyncedFile } from '../io/files.js';
import { LogWriter } from '../wal/log-writer.js';
import type { ManifestState } from './manifest-state.js';
import type { FoundManifest } from './read-manifest.js';
import { encodeEdit, type VersionEdit } from './version-edit.js';

/** A manifest is rewritten once its edits outweigh both this and its opening snapshot. */
const EDIT_BYTES = 16 * 1024;

/** The durable record of an engine's tables, and the counter that numbers its files. */
export class Manifest {
  state: ManifestState;
  number: number;
  size: number;
  /**
   * After a kill or a failed commit, a reopen might find another state than `state`. Files numbered
   * below this may belong to that one, and must not be deleted. It is 0 if there is no doubt.
   */
  doubtedBelow: number;
  isCommitting = false;

  private nextFileNumber: number;
  /** The size of the snapshot, or 0 if the file may end in a torn record and takes no appends. */
  private snapshotBytes = 0;
  private lastCommit: Promise<void> = Promise.resolve();

  constructor(
    private readonly fs: FileSystem,
    private readonly directory: string,
    private readonly discard: (path: string) => void,
    found: FoundManifest & { readonly nextFileNumber: number; readonly isSettled: boolean },
  ) {
    this.state = found.state;
    this.number = found.number;
    this.size = found.size;
    this.nextFileNumber = found.nextFileNumber;
    this.doubtedBelow = found.isSettled ? 0 : found.nextFileNumber;
  }

  get isSettled(): boolean {
    return this.doubtedBelow === 0;
  }

  /** Returns the first of `count` new numbers. */
  takeFileNumbers(count: number): number {
    this.nextFileNumber += count;
    return this.nextFileNumber - count;
  }

  /**
   * Makes `edits` durable, all or none, and then calls `install` in the same step as `state`
   * changes. Their files must be durable already. With no edits, it settles the manifest. A manifest
   * that it replaces is left for the caller to discard.
   */
  commit(edits: readonly VersionEdit[], install: () => void): Promise<void> {
    const commit = this.lastCommit.then(async () => {
      const stamped = this.stamp(edits);
      const next = this.state.after(stamped);
      const hasRoom = this.size < this.snapshotBytes + Math.max(EDIT_BYTES, this.snapshotBytes);
      // RocksDB wants one comparator for a family throughout a manifest.
      const isAppendable =
        edits.length === 1 && (edits[0].comparator === undefined || edits[0].createsFamily !== undefined);
      // RocksDB refuses a manifest in which any edit names a remote table.
      const isLocalAgain = this.state.remotePlaces().length > 0 && next.remotePlaces().length === 0;
      const canAppend = this.snapshotBytes > 0 && hasRoom && isAppendable && !isLocalAgain;
      try {
        this.isCommitting = true;
        if (canAppend) this.size = await this.write(this.number, 'update', this.size, stamped);
        else await this.rewrite(next);
      } catch (error) {
        this.doubtedBelow = this.nextFileNumber;
        this.snapshotBytes = 0;
        throw error;
      } finally {
        this.isCommitting = false;
      }
      this.state = next;
      this.doubtedBelow = 0;
      install();
    });
    this.lastCommit = commit.catch(() => undefined);
    return commit;
  }

  private stamp(edits: readonly VersionEdit[]): VersionEdit[] {
    const { lastSequence, requiredLog = 0 } = this.state;
    const counters = { nextFileNumber: this.nextFileNumber, lastSequence, requiredLog };
    return (edits.length > 0 ? edits : [{ familyId: 0 }]).map((edit) => ({ ...counters, ...edit }));
  }

  private async write(
    number: number,
    mode: OpenMode,
    size: number,
    edits: readonly VersionEdit[],
  ): Promise<number> {
    const file = this.fs.open(filePath(this.directory, 'manifest', number), mode);
    try {
      const writer = new LogWriter(file, size);
      const [frames, record] = [new ByteWriter(), new ByteWriter()];
      for (const edit of edits) writer.append(frames, encodeEdit(edit, record));
      await file.sync();
      return writer.size;
    } finally {
      closeQuietly(file);
    }
  }

  private async rewrite(state: ManifestState): Promise<void> {
    const { fs, directory } = this;
    const number = this.takeFileNumbers(1);
    const temporary = filePath(directory, 'temporary', number);
    state.nextFileNumber = this.nextFileNumber;
    let size: number;
    let isRenaming = false;
    try {
      size = await this.write(number, 'create', 0, state.snapshot());
      await writeSyncedFile(fs, temporary, Buffer.from(`${fileName('manifest', number)}\n`));
      // CURRENT must never be durable before the name of the manifest that it points to.
      await fs.syncDirectory(directory);
      isRenaming = true;
      fs.rename(temporary, join(directory, CURRENT));
    } catch (error) {
      // A rename may report failure and yet have happened.
      if (isRenaming && fs.stat(temporary) === undefined) throw error;
      this.discard(filePath(directory, 'manifest', number));
      this.discard(temporary);
      throw error;
    }
    await fs.syncDirectory(directory);
    this.number = number;
    this.size = size;
    this.snapshotBytes = size;
  }
}
