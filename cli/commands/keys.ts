// The commands on one key.

import { isUtf8 } from 'node:buffer';
import { bytesArgument, type KeyspaceFlags, timeOption } from '../arguments.js';
import { EXIT_FAILED, EXIT_OK } from '../exit-status.js';
import { withKeyspace } from '../host-access.js';
import type { Invocation } from '../invocation.js';
import { recordText } from '../records/record-writer.js';
import { showBytes } from '../terminal-text.js';

export async function get(
  run: Invocation,
  [shard, keyText]: string[],
  flags: KeyspaceFlags,
): Promise<number> {
  const key = bytesArgument(keyText, 'the key', flags);
  const options = timeOption(flags);
  const asHex = flags.hex === true;
  const value = await withKeyspace(shard, flags, 'existing data', ({ keyspace }) =>
    keyspace.get(key, options),
  );
  if (run.wantsJson) await run.output.add(recordText(key, value, asHex));
  else if (value !== undefined) await run.output.add(showBytes(value, asHex));
  if (run.output.isUsed) await run.output.line('');
  if (value === undefined) {
    run.note(`the key ${JSON.stringify(keyText)} was not found in shard ${JSON.stringify(shard)}`);
    return EXIT_FAILED;
  }
  if (!run.wantsJson && !asHex && !isUtf8(value))
    run.note('the value is not UTF-8, so it is shown with escapes. --hex gives it as hex');
  return EXIT_OK;
}

export async function put(
  run: Invocation,
  [shard, keyText, valueText]: string[],
  flags: KeyspaceFlags,
): Promise<number> {
  const key = bytesArgument(keyText, 'the key', flags);
  const value = bytesArgument(valueText, 'the value', flags);
  const options = timeOption(flags);
  await withKeyspace(shard, flags, 'new data', ({ keyspace }) => keyspace.put(key, value, options));
  await run.result({ ok: true });
  return EXIT_OK;
}

export async function del(
  run: Invocation,
  [shard, keyText]: string[],
  flags: KeyspaceFlags,
): Promise<number> {
  const key = bytesArgument(keyText, 'the key', flags);
  const options = timeOption(flags);
  await withKeyspace(shard, flags, 'existing data', ({ keyspace }) => keyspace.del(key, options));
  await run.result({ ok: true });
  return EXIT_OK;
}
