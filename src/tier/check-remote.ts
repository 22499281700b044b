import { ShardhostError } from '../errors.js';
import type { Store } from '../store.js';

/** Throws unless the host's remote has the engine's tables. It asks the store only if that has another URL now. */
export async function checkRemote({ manifest, families, env: { remote } }: Store): Promise<void> {
  const places = new Map(manifest.state.remotePlaces().map((place) => [place.url, place]));
  for (const [url, place] of places) {
    if (remote !== undefined && (remote.url === url || (await remote.has(place)))) continue;
    const found = remote === undefined ? 'the config has no remote' : `${remote.url} does not have them`;
    throw new ShardhostError(
      'CONFIG_INVALID',
      `some of its tables are in ${url}, and ${found}. Set remote.url to that`,
    );
  }
  if (remote === undefined && families.some(({ options }) => options.remoteLastLevel))
    throw new ShardhostError(
      'CONFIG_INVALID',
      'it has the option remoteLastLevel, and the config has no remote. Add one, or turn the option off',
    );
}
