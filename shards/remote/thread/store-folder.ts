import { readdir } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { ShardhostError, systemCode } from '../../../src/errors.js';
import type { ObjectStore } from '../store/object-store.js';

/**
 * For a store that has been written to, whose folder is never empty again. When its disk is not mounted, it would
 * call every object missing, report every deletion done, and write new ones where the mount will hide them.
 */
export async function hasVanished({ url }: ObjectStore): Promise<boolean> {
  if (!url.startsWith('file:')) return false;
  try {
    return (await readdir(fileURLToPath(url))).length === 0;
  } catch (error) {
    // The store reports any other failure itself.
    return systemCode(error) === 'ENOENT';
  }
}

export function vanishedError({ url }: ObjectStore): ShardhostError {
  return new ShardhostError('IO_ERROR', `the folder ${url} is missing or empty. Is its disk mounted?`);
}
