import { formatTable } from '../../bench/common/text-table.js';
import { formatBytes } from '../../config/format-units.js';
import type { HostConfig } from '../../config/host-config.js';
import type { HostStats, ShardStats } from '../../shards/index.js';
import type { HostFlags } from '../arguments.js';
import { EXIT_FAILED, EXIT_OK } from '../exit-status.js';
import { shardOf, withHost } from '../host-access.js';
import type { Invocation } from '../invocation.js';
import { counted, showName } from '../terminal-text.js';

function lockedAdvice({ monitor }: HostConfig): string {
  if (monitor === undefined)
    return 'Stop that host first. With "monitor" in its config, a running host can be asked at /stats';
  const place =
    monitor.port === 0 ? '/stats, on the port that it took' : `http://127.0.0.1:${monitor.port}/stats`;
  return `Ask its monitor at ${place}, or stop that host first`;
}

function tablesOf({ levels }: ShardStats): number {
  return levels.reduce((sum, { files }) => sum + files, 0);
}

function describeHost({ resources: { disk, deletion }, shards }: HostStats): string {
  const rows = Object.entries(shards)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, shard]) => [
      showName(name),
      shard.group === null ? '-' : showName(shard.group),
      formatBytes(shard.diskBytes),
      String(tablesOf(shard)),
      shard.levels.map(({ files }) => files).join(' '),
    ]);
  const limit = disk.limit === null ? '' : ` of ${formatBytes(disk.limit)}`;
  const trash = deletion.pendingBytes === 0 ? '' : `, with ${formatBytes(deletion.pendingBytes)} of trash`;
  const total = `${counted(rows.length, 'shard')}, ${formatBytes(disk.used)}${limit} on disk${trash}`;
  if (rows.length === 0) return total;
  return `${formatTable([['Shard', 'Group', 'Disk', 'Tables', 'Tables by level'], ...rows])}\n\n${total}`;
}

function describeShard(name: string, path: string, shard: ShardStats): string {
  const facts = [
    ['Shard', showName(name)],
    ['Folder', showName(path)],
    ['Group', shard.group === null ? '-' : showName(shard.group)],
    ['Families', Object.keys(shard.families).map(showName).join(', ') || '-'],
    ['Disk', `${formatBytes(shard.diskBytes)}, with ${formatBytes(shard.walBytes)} of logs`],
  ];
  const levels = shard.levels.map(({ files, bytes }, level) => [
    String(level),
    String(files),
    formatBytes(bytes),
  ]);
  const head = facts.map(([label, fact]) => label.padEnd(11) + fact).join('\n');
  return `${head}\n\n${formatTable([['Level', 'Tables', 'Size'], ...levels])}`;
}

export async function stats(run: Invocation, args: string[], flags: HostFlags): Promise<number> {
  const name = args.at(0);
  const { document, text } = await withHost(flags, { lockedAdvice }, async (host) => {
    if (name === undefined) {
      const document = await host.stats();
      return { document, text: describeHost(document) };
    }
    const shard = shardOf(host, name);
    // Families and logs are known only once the engine is open.
    await shard.listFamilies();
    const all = await host.stats();
    const own = all.shards[name];
    return { document: { ...all, shards: { [name]: own } }, text: describeShard(name, shard.path, own) };
  });
  await run.result(document, text);
  const errors = Object.values(document.shards).flatMap(({ error }) => error ?? []);
  for (const { code, message } of errors) run.note(`${code}: ${message}`);
  return errors.length === 0 ? EXIT_OK : EXIT_FAILED;
}
