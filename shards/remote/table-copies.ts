import { createHash } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { corruption } from '../../src/errors.js';
import type { RemotePlace, TableMeta } from '../../src/manifest/version-edit.js';
import type { ObjectStore } from './store/object-store.js';
import { openStore } from './store/open-store.js';

/** Copies of remote tables for a tool that has no host, one at a time, in the system's temporary folder. */
export class TableCopies implements AsyncDisposable {
  private store: Promise<ObjectStore> | undefined = undefined;
  /** Once the store has failed, each further table would take as long to fail. */
  private outage: unknown = undefined;

  constructor(private readonly url: string) {}

  async lend({ size, remote }: TableMeta, use: (path: string) => void): Promise<void> {
    if (this.outage !== undefined) throw this.outage;
    const { key, sha256 } = remote as RemotePlace;
    this.store ??= openStore(this.url);
    const store = await this.store;
    const hash = createHash('sha256');
    async function* pieces(): AsyncGenerator<Uint8Array> {
      for await (const piece of store.download(key, 0, size, { borrows: true })) {
        hash.update(piece);
        yield piece;
      }
    }
    const folder = await mkdtemp(join(tmpdir(), 'shardhost-'));
    try {
      const path = join(folder, 'copy.sst');
      await writeFile(path, pieces()).catch((error) => {
        if (error.code !== 'CORRUPTION') this.outage = error;
        throw error;
      });
      if (hash.digest('hex') !== sha256) throw corruption(`${store.url}/${key} does not match its checksum`);
      use(path);
    } finally {
      await rm(folder, { recursive: true, force: true });
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.store?.then(
      (store) => store.close(),
      () => {},
    );
  }
}
