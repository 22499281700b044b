import { ShardhostError } from '../../../src/errors.js';
import type { Standing } from '../../standings.js';
import type { Newest } from '../thread/remote-server.js';
import type { RemoteLink } from './remote-link.js';

/**
 * While a shard has no owner, several hosts can have one of that name. Its backups are still one line of
 * descent: a host may continue them if it made the newest, or has restored the shard since that was made.
 */
export async function checkSeries(link: RemoteLink, name: string, newest: Newest | undefined): Promise<void> {
  if (newest?.host === undefined || newest.host === (await link.thread.call('hostId'))) return;
  if (newest.id === (link.host.registry.standingOf(name) as Standing | undefined)?.backup) return;
  const advice =
    'To go on from that backup, drop the shard here and restore it. To keep this one instead, give this host another remote, or delete the backups with pruneBackups() and keep: 0';
  throw new ShardhostError(
    'FENCED',
    `another host has a shard of this name, and made its newest backup, ${newest.id}. ${advice}`,
  );
}
