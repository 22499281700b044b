import { tmpdir } from 'node:os';
import { ScratchFolder } from '../../bench/common/scratch-folder.js';
import { formatTable } from '../../bench/common/text-table.js';
import { formatBytes } from '../../config/format-units.js';
import { loadHostConfig } from '../../config/host-config.js';
import { describeValue } from '../../config/problems.js';
import { type Host, openHost, type TransferOptions } from '../../shards/index.js';
import type { HostFlags } from '../arguments.js';
import { EXIT_FAILED, EXIT_OK } from '../exit-status.js';
import { UsageError } from '../failure.js';
import { shardOf, withHost } from '../host-access.js';
import type { Invocation } from '../invocation.js';
import { ProgressBar } from '../progress-bar.js';

/** Resolves with `undefined` after Ctrl-C, which has then been reported. */
async function transfer<T>(
  run: Invocation,
  stage: string,
  work: (options: TransferOptions) => Promise<T>,
): Promise<T | undefined> {
  try {
    using bar = new ProgressBar(run.streams.stderr);
    return await work({
      signal: run.signal,
      onProgress: ({ doneBytes, totalBytes }) =>
        bar.update(
          stage,
          totalBytes === 0 ? 0 : doneBytes / totalBytes,
          `${formatBytes(doneBytes)} of ${formatBytes(totalBytes)}`,
        ),
    });
  } catch (error) {
    if (!run.signal.aborted) throw error;
    await run.result({ complete: false }, 'Interrupted. Run the command again to finish');
    return undefined;
  }
}

/** These calls need none of the host's shards, so they use a folder of their own, and work while it runs. */
async function withRemote<T>(flags: HostFlags, work: (host: Host) => Promise<T>): Promise<T> {
  const { remote, log } = await loadHostConfig(flags.config);
  using folder = new ScratchFolder(tmpdir(), 'shardhost-remote-');
  await using host = await openHost({ dir: folder.path, workers: 1, log, remote });
  return await work(host);
}

export async function backup(run: Invocation, [shard]: string[], flags: HostFlags): Promise<number> {
  const made = await withHost(flags, {}, (host) =>
    transfer(run, 'Uploading', (options) => host.backup(shardOf(host, shard).name, options)),
  );
  if (made === undefined) return EXIT_OK;
  const text = `Backed up ${JSON.stringify(shard)} as ${made.id}: ${formatBytes(made.uploadedBytes)} uploaded`;
  await run.result({ shard, ...made, complete: true }, text);
  return EXIT_OK;
}

export async function backups(run: Invocation, [shard]: string[], flags: HostFlags): Promise<number> {
  const found = await withRemote(flags, (host) => host.listBackups(shard));
  const rows = found.map(({ id, createdAt, bytes, error }) => [
    id,
    createdAt,
    error?.code ?? formatBytes(bytes),
  ]);
  const text =
    rows.length === 0
      ? `${JSON.stringify(shard)} has no backups`
      : formatTable([['Backup', 'Made', 'Size'], ...rows]);
  await run.result({ shard, backups: found }, text);
  const errors = found.flatMap(({ error }) => error ?? []);
  for (const { message } of errors) run.note(message);
  return errors.length === 0 ? EXIT_OK : EXIT_FAILED;
}

export async function prune(
  run: Invocation,
  [shard]: string[],
  flags: HostFlags & { readonly keep?: string },
): Promise<number> {
  if (!/^\d{1,15}$/.test(flags.keep ?? ''))
    throw new UsageError(`--keep is ${describeValue(flags.keep)}; expected the number of backups to keep`);
  const { removed, freedBytes } = await withRemote(flags, (host) =>
    host.pruneBackups(shard, { keep: Number(flags.keep) }),
  );
  const text = `Removed ${removed.length} of the backups of ${JSON.stringify(shard)}: ${formatBytes(freedBytes)} freed`;
  await run.result({ shard, removed, freedBytes }, text);
  return EXIT_OK;
}

export async function restore(
  run: Invocation,
  [name]: string[],
  flags: HostFlags & { readonly id?: string; readonly as?: string },
): Promise<number> {
  const { id, as: shard = name } = flags;
  const made = await withHost({ ...flags, create: true }, { writesTo: shard }, (host) =>
    transfer(run, 'Restoring', (options) => host.restore(name, { ...options, id, as: shard })),
  );
  if (made !== undefined)
    await run.result({ shard, ...made, complete: true }, `Restored ${JSON.stringify(shard)} from ${made.id}`);
  return EXIT_OK;
}

export async function release(run: Invocation, [shard]: string[], flags: HostFlags): Promise<number> {
  const made = await withHost(flags, {}, (host) =>
    transfer(run, 'Uploading', (options) => host.releaseShard(shardOf(host, shard).name, options)),
  );
  if (made !== undefined)
    await run.result({ shard, ...made, complete: true }, `Released ${JSON.stringify(shard)} as ${made.id}`);
  return EXIT_OK;
}

export async function adopt(
  run: Invocation,
  [shard]: string[],
  flags: HostFlags & { readonly force?: true },
): Promise<number> {
  const made = await withHost({ ...flags, create: true }, { writesTo: shard }, (host) =>
    transfer(run, 'Adopting', (options) => host.adoptShard(shard, { ...options, force: flags.force })),
  );
  if (made !== undefined)
    await run.result({ shard, ...made, complete: true }, `Adopted ${JSON.stringify(shard)} as of ${made.id}`);
  return EXIT_OK;
}
