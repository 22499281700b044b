import { formatBytes } from '../../config/format-units.js';
import { EXIT_OK } from '../exit-status.js';
import { withKeyspace } from '../host-access.js';
import type { Invocation } from '../invocation.js';
import { Output } from '../output.js';
import { type Listing, listEntries } from '../records/entry-listing.js';
import { ReplacementFile } from '../replacement-file.js';
import { counted } from '../terminal-text.js';
import { iteratorOptions, type ScanFlags } from './scan.js';

export async function exportRecords(
  run: Invocation,
  [name, path = '-']: string[],
  flags: ScanFlags,
): Promise<number> {
  const options = iteratorOptions(flags);
  const listed = await withKeyspace(name, flags, 'existing data', async ({ shard, keyspace }) => {
    const others = (await shard.listFamilies()).filter((family) => family !== 'default');
    if (flags.family === undefined && others.length > 0) {
      const names = others.map((family) => JSON.stringify(family)).join(', ');
      run.note(`this is the default family only. Use --family to export the others: ${names}`);
    }
    await using file = path === '-' ? undefined : await ReplacementFile.open(path);
    await using iterator = keyspace.iterator(options);
    const listing: Listing = {
      format: run.wantsJson && file === undefined ? 'document' : 'lines',
      asHex: flags.hex === true,
      stage: 'Exporting',
      output: file === undefined ? run.output : new Output((text) => file.write(text)),
    };
    const listed = await listEntries(iterator, listing, run);
    if (listed.complete) await file?.commit();
    return listed;
  });
  if (path === '-') return EXIT_OK;
  const amount = `${counted(listed.records, 'record')} (${formatBytes(listed.bytes)})`;
  await run.result(
    { file: path, ...listed },
    listed.complete ? `Exported ${amount} to ${path}` : `Interrupted, so the export to ${path} was given up`,
  );
  return EXIT_OK;
}
