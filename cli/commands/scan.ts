import type { IteratorOptions } from '../../shards/index.js';
import { bytesArgument, type KeyspaceFlags, limitOption, timeOption } from '../arguments.js';
import { EXIT_OK } from '../exit-status.js';
import { withKeyspace } from '../host-access.js';
import type { Invocation } from '../invocation.js';
import { type Listing, listEntries } from '../records/entry-listing.js';

const BOUNDS = ['gt', 'gte', 'lt', 'lte', 'prefix'] as const;

export interface ScanFlags extends KeyspaceFlags, Partial<Record<(typeof BOUNDS)[number], string>> {
  readonly reverse?: true;
  readonly limit?: string;
}

export function iteratorOptions(flags: ScanFlags): IteratorOptions<Buffer> {
  const bounds = BOUNDS.flatMap((name) => {
    const text = flags[name];
    return text === undefined ? [] : [[name, bytesArgument(text, `--${name}`, flags)]];
  });
  return {
    ...Object.fromEntries(bounds),
    ...limitOption(flags.limit),
    ...timeOption(flags),
    reverse: flags.reverse === true,
    // Each block is read once.
    fillCache: false,
  };
}

export async function scan(run: Invocation, [shard]: string[], flags: ScanFlags): Promise<number> {
  const options = iteratorOptions(flags);
  const listing: Listing = {
    format: run.wantsJson ? 'document' : 'columns',
    asHex: flags.hex === true,
    stage: 'Scanning',
    output: run.output,
  };
  await withKeyspace(shard, flags, 'existing data', async ({ keyspace }) => {
    await using iterator = keyspace.iterator(options);
    await listEntries(iterator, listing, run);
  });
  return EXIT_OK;
}
