import { grantBytes } from '../../../resource/bandwidth-limiter.js';
import { Field, type Ledger, type Owner } from '../../../resource/ledger.js';
import type { FileSystem } from '../../../src/io/file-system.js';
import type { TransferProgress } from '../../api/remote-types.js';
import type { RemoteServices } from '../../transport/protocol.js';
import type { Rpc } from '../../transport/rpc.js';
import type { Archive } from '../archive/archive.js';
import type { StoredFile } from '../archive/records.js';
import { untilAborted } from '../store/store-calls.js';

export const PIECE_BYTES = 128 * 1024;
const FILES_AT_ONCE = 3;
const REPORT_MS = 100;

/** One copying of files to or from an archive: its pace, and its progress. */
export class Transfer {
  private doneBytes = 0;
  private totalBytes = 0;
  private reportedMs = 0;

  constructor(
    readonly archive: Archive,
    readonly fs: FileSystem,
    private readonly owner: Owner,
    private readonly ledger: Ledger,
    private readonly coordinator: Rpc<RemoteServices>,
    private readonly report: (progress: TransferProgress) => void,
  ) {}

  /** Small under a low rate, so that a connection never stands still for long. */
  get pieceBytes(): number {
    return Math.min(PIECE_BYTES, grantBytes(this.ledger.tightest(this.owner, Field.ioRate)));
  }

  /** Resolves when so many bytes may be copied. */
  pace(bytes: number): Promise<void> {
    return untilAborted(this.coordinator.call('pace', this.owner, bytes), this.archive.call.signal);
  }

  /**
   * Copies a few files at a time, and settles only once none is being worked on. `copy` tells how far
   * into its file it has come.
   */
  async copyAll(
    missing: readonly StoredFile[],
    totalBytes: number,
    copy: (file: StoredFile, advance: (bytes: number) => void) => Promise<void>,
  ): Promise<void> {
    const queue = missing.toReversed();
    this.totalBytes = totalBytes;
    this.doneBytes = missing.reduce((done, { bytes }) => done - bytes, totalBytes);
    this.tell();
    const lane = async (): Promise<void> => {
      for (let file = queue.pop(); file !== undefined; file = queue.pop()) {
        const { bytes } = file;
        // A store that retries reads some bytes twice.
        let counted = 0;
        try {
          await copy(file, (more) => {
            const added = Math.min(more, bytes - counted);
            counted += added;
            this.doneBytes += added;
            if (this.doneBytes === totalBytes || performance.now() - this.reportedMs >= REPORT_MS)
              this.tell();
          });
        } catch (error) {
          queue.length = 0;
          throw error;
        }
      }
    };
    for (const outcome of await Promise.allSettled(Array.from({ length: FILES_AT_ONCE }, lane)))
      if (outcome.status === 'rejected') throw outcome.reason;
  }

  private tell(): void {
    this.reportedMs = performance.now();
    this.report({ doneBytes: this.doneBytes, totalBytes: this.totalBytes });
  }
}

/** One file for each content. An empty one needs no object. */
export function distinct(files: readonly StoredFile[]): StoredFile[] {
  return [...new Map(files.map((file) => [file.sha256, file])).values()].filter(({ bytes }) => bytes > 0);
}
