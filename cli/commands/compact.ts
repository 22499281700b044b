import { setTimeout as sleep } from 'node:timers/promises';
import { formatBytes } from '../../config/format-units.js';
import type { Host, ShardStats } from '../../shards/index.js';
import type { HostFlags } from '../arguments.js';
import { EXIT_OK } from '../exit-status.js';
import { withKeyspace } from '../host-access.js';
import type { Invocation } from '../invocation.js';
import { SlowProgress } from '../slow-progress.js';

const LOOK_MS = 250;

/** Resolves with whether the compaction ended before an interruption. */
async function watch(compaction: Promise<void>, host: Host, run: Invocation): Promise<boolean> {
  let writtenBytes = 0;
  using _progress = new SlowProgress(run.streams.stderr, 'Compacting', () => ({
    detail: `${formatBytes(writtenBytes)} written`,
  }));
  const ended = compaction.then(() => true);
  // After an interruption it is left to the closing host, which cancels it.
  ended.catch(() => {});
  while (!run.signal.aborted) {
    if (await Promise.race([ended, sleep(LOOK_MS, false, { ref: false })])) return true;
    writtenBytes = (await host.stats()).resources.compactionIo.bytes;
  }
  return false;
}

export async function compact(run: Invocation, [name]: string[], flags: HostFlags): Promise<number> {
  const result = await withKeyspace(name, flags, 'existing data', async ({ host, shard }) => {
    const look = async (): Promise<ShardStats> => (await host.stats()).shards[name];
    const before = await look();
    const complete = await watch(shard.compact(), host, run);
    return { shard: name, bytesBefore: before.diskBytes, bytesAfter: (await look()).diskBytes, complete };
  });
  const sizes = `${formatBytes(result.bytesBefore)} before, ${formatBytes(result.bytesAfter)} after`;
  await run.result(
    result,
    result.complete ? `Compacted ${JSON.stringify(name)}: ${sizes}` : 'Interrupted. No data is lost',
  );
  return EXIT_OK;
}
