import { FileStore } from './file-store.js';
import type { ObjectStore } from './object-store.js';
import { parseRemoteUrl } from './remote-url.js';
import { S3Client } from './s3-client.js';
import { S3Store } from './s3-store.js';
import type { StoreOptions } from './store-options.js';

/** Nothing is read or written yet, so a store that is absent fails its calls and not its opening. */
export async function openStore(url: string, options: StoreOptions = {}): Promise<ObjectStore> {
  const remote = parseRemoteUrl(url);
  if (remote.kind === 'file') return new FileStore(remote, options);
  return new S3Store(remote, await S3Client.open(options));
}
