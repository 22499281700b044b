import { basename, dirname } from 'node:path';
import type { MessagePort } from 'node:worker_threads';
import type { Owner } from '../../../resource/ledger.js';
import type { TableUpload, UploadedTable } from '../../../src/environment.js';
import { ShardhostError, systemCode } from '../../../src/errors.js';
import type { FileSystem } from '../../../src/io/file-system.js';
import { closeQuietly } from '../../../src/io/files.js';
import type { TableErrand, TableObject, TableServices } from '../../transport/protocol.js';
import { Rpc } from '../../transport/rpc.js';
import { Archive } from '../archive/archive.js';
import type { ObjectStore } from '../store/object-store.js';
import { untilAborted } from '../store/store-calls.js';
import { receiveFile } from './download.js';
import { hasObject, type Reaper } from './reaper.js';
import { newTableKey, writeSideFile } from './side-file.js';
import { hasVanished, vanishedError } from './store-folder.js';
import { PIECE_BYTES, type Transfer } from './transfer.js';
import { hashOf, readFully, sendFile } from './upload.js';

/** What the sessions of all workers share. */
export interface TableParts {
  readonly fs: FileSystem;
  readonly reaper: Reaper;
  store(): Promise<ObjectStore>;
  /** Runs `work` in its turn, and in `owner`'s name with the bandwidth limiter. */
  transfer<T>(archive: Archive, owner: Owner, work: (transfer: Transfer) => Promise<T>): Promise<T>;
}

/** Those that have held a table. Any other may be new, and so rightly empty. */
const storesInUse = new WeakSet<ObjectStore>();

async function checkFolder(store: ObjectStore, signal: AbortSignal): Promise<void> {
  if (await untilAborted(hasVanished(store), signal)) throw vanishedError(store);
}

/** Serves one worker's remote tables. */
export class TableSession implements TableServices {
  private readonly running = new Map<number, AbortController>();

  constructor(
    port: MessagePort,
    private readonly parts: TableParts,
  ) {
    new Rpc(port, this);
    port.once('close', () => {
      for (const id of this.running.keys()) this.abort(id);
    });
  }

  abort(id: number): void {
    this.running.get(id)?.abort(new ShardhostError('CLOSED', 'the transfer was given up'));
  }

  read(id: number, key: string, start: number, end: number): Promise<Uint8Array> {
    return this.serve(id, async (store, signal) => {
      const bytes = new Uint8Array(end - start);
      let at = 0;
      for await (const piece of store.download(key, start, end, { signal, borrows: true })) {
        bytes.set(piece, at);
        at += piece.length;
      }
      return bytes;
    });
  }

  async has(key: string): Promise<boolean> {
    const store = await this.parts.store();
    const isThere = await hasObject(store, key);
    if (isThere) storesInUse.add(store);
    return isThere;
  }

  upload(errand: TableErrand, table: TableUpload): Promise<UploadedTable> {
    return this.transfer(errand, async (transfer) => {
      const { store, call } = transfer.archive;
      const { path, bytes, dataBytes } = table;
      const key = newTableKey(transfer.archive);
      const checkStore = async (): Promise<void> => {
        if (storesInUse.has(store)) await checkFolder(store, call.signal);
      };
      // Otherwise each try at a store that is down would leave a side file, until it is back.
      await checkStore();
      if (table.isRetry) await store.get(key, call);
      const piece = Buffer.allocUnsafe(PIECE_BYTES);
      const place = { url: store.url, key, sha256: await hashOf(transfer, path, bytes, piece) };
      function* tail(): Generator<Uint8Array> {
        const file = transfer.fs.open(path, 'read');
        try {
          for (let at = dataBytes; at < bytes; at += piece.length)
            yield readFully(file, piece.subarray(0, bytes - at), at);
        } finally {
          closeQuietly(file);
        }
      }
      const head = { table: basename(path), bytes, dataBytes, ...place };
      const sideBytes = await writeSideFile(transfer.fs, table.sidePath, head, tail());
      await checkStore();
      await sendFile(transfer, key, path, bytes, () => {});
      return { ...place, sideBytes };
    });
  }

  download(errand: TableErrand, table: TableObject, path: string): Promise<void> {
    return this.transfer(errand, async (transfer) => {
      await receiveFile(transfer, table.key, path, { ...table, name: 'a table' }, () => {});
      await transfer.fs.syncDirectory(dirname(path));
    });
  }

  reap(stray?: string): Promise<void> {
    return this.parts.reaper.reap(stray);
  }

  private transfer<T>(
    { id, shard, owner }: TableErrand,
    work: (transfer: Transfer) => Promise<T>,
  ): Promise<T> {
    return this.serve(id, (store, signal) =>
      this.parts.transfer(new Archive(store, shard, signal), owner, work),
    );
  }

  private async serve<T>(
    id: number,
    work: (store: ObjectStore, signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const controller = new AbortController();
    this.running.set(id, controller);
    try {
      const store = await this.parts.store();
      const result = await work(store, controller.signal).catch(async (error) => {
        if (systemCode(error) === 'CORRUPTION') await checkFolder(store, controller.signal);
        throw error;
      });
      storesInUse.add(store);
      return result;
    } finally {
      this.running.delete(id);
    }
  }
}
