// Checked as an ES module and as CommonJS, and never run.
import { type Host, type HostConfigInput, openHost, type Shard, ShardhostError } from 'shardhost';
import { ShardLevel, type ShardLevelOptions } from 'shardhost/level';
import { type ShardVerification, verifyShards } from 'shardhost/repair';

export async function use(config: HostConfigInput): Promise<ShardVerification[]> {
  await using host: Host = await openHost(config);
  const counts: Shard<string, number> = host.shard('counts', { valueEncoding: 'json' });
  // @ts-expect-error: the value is a number.
  await counts.put('k', 'one');
  // @ts-expect-error: there is no such mode.
  await host.createShard('new', { wal: 'fsync' });

  const options: ShardLevelOptions<string, number> = { valueEncoding: 'json', family: 'default' };
  const db: ShardLevel<string, number> = new ShardLevel(host, 'counts', options);
  // @ts-expect-error: the key may be missing.
  const count: number = await db.get('k');
  await db.sublevel('text').put('k', String(count));
  return verifyShards(config);
}

export function codeOf(error: unknown): ShardhostError['code'] | undefined {
  return error instanceof ShardhostError ? error.code : undefined;
}
