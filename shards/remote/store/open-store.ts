import { ShardhostError } from '../../../src/errors.js';
import { FileStore } from './file-store.js';
import type { ObjectStore } from './object-store.js';
import { parseRemoteUrl } from './remote-url.js';
import type { StoreOptions } from './store-options.js';

/** Nothing is read or written yet, so a store that is absent fails its calls and not its opening. */
export async function openStore(url: string, options: StoreOptions = {}): Promise<ObjectStore> {
  const remote = parseRemoteUrl(url);
  if (remote.kind === 'file') return new FileStore(remote, options);
  throw new ShardhostError('UNSUPPORTED', `${remote.url}: only file:// remotes can be opened`);
}
