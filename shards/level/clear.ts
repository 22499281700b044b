import type { ShardhostError } from '../../src/errors.js';
import type { Encoded } from '../api/encodings.js';
import type { IteratorOptions, WriteOptions } from '../api/types.js';
import type { Connection } from './connection.js';
import { type RangeOptions, scanOf } from './options.js';
import { LevelSnapshot } from './snapshot.js';

const KEYS_PER_BATCH = 1000;

/** The first key that sorts after `key`. */
function after(key: Encoded): Buffer {
  return Buffer.concat([Buffer.from(key), Buffer.of(0)]);
}

/** It takes several steps, so later calls wait: a put that follows it must not be deleted. */
export function clear(connection: Connection, options: RangeOptions): Promise<void> {
  const scan = { ...scanOf(options), fillCache: false };
  const write = { sync: options.sync, timestamp: options.timestamp };
  return connection.line.runAlone(async () => {
    if (options.snapshot)
      return LevelSnapshot.use(options.snapshot, (snapshot) =>
        deleteEach(connection, { ...scan, snapshot }, write),
      );
    if (options.limit >= 0) return deleteEach(connection, scan, write);
    try {
      await deleteAll(connection, scan, write);
    } catch (error) {
      // A bound just past a key of the greatest length is itself too long.
      if ((error as ShardhostError).code !== 'TOO_LARGE') throw error;
      await deleteEach(connection, scan, write);
    }
  });
}

/** One range deletion. The last key gives it an end, and an empty range leaves no tombstone. */
async function deleteAll(
  connection: Connection,
  scan: IteratorOptions<Encoded>,
  write: WriteOptions,
): Promise<void> {
  const [keyspace, { line }] = [connection.keyspace(), connection];
  const [last] = await line.step(() => keyspace.keys({ ...scan, reverse: true, limit: 1 }).all());
  if (last === undefined) return;
  const start = scan.gte ?? (scan.gt === undefined ? '' : after(scan.gt));
  await line.step(() => keyspace.deleteRange(start, after(last), write));
}

async function deleteEach(
  connection: Connection,
  scan: IteratorOptions<Encoded>,
  write: WriteOptions,
): Promise<void> {
  const [keyspace, { line }] = [connection.keyspace(), connection];
  const keys = await line.step(() => keyspace.keys(scan));
  try {
    for (;;) {
      const deletions = (await keys.nextv(KEYS_PER_BATCH)).map((key) => ({ type: 'del' as const, key }));
      if (deletions.length === 0) return;
      await line.step(() => keyspace.batch(deletions, write));
    }
  } finally {
    await keys.close();
  }
}
