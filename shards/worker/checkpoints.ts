import { join } from 'node:path';
import {
  checkTarget,
  linkInto,
  publishCheckpoint,
  type TableBringer,
  writeCheckpoint,
} from '../../src/checkpoint/write-checkpoint.js';
import type { Engine } from '../../src/engine.js';
import type { RemoteTables } from '../../src/environment.js';
import { toShardhostError } from '../../src/errors.js';
import { PIN_SUFFIX } from '../side-files.js';
import type { CheckpointCall } from '../transport/protocol.js';
import type { EngineEnvironment } from './engine-environment.js';

/** The shard's queue goes on meanwhile. */
export async function takeCheckpoint(
  engine: Engine,
  environment: EngineEnvironment,
  { folder, isScratch }: CheckpointCall,
): Promise<void> {
  const { fs, remote } = environment;
  // A backup copies a remote table from object to object, so that it needs no room on the disk.
  const bring: TableBringer = (table, into) =>
    isScratch
      ? linkInto(fs, { ...table, name: table.name + PIN_SUFFIX }, into)
      : (remote as RemoteTables).download(table.meta, join(into, table.name));
  try {
    checkTarget(fs, folder);
    do await engine.flush();
    while (!engine.isHealthy);
    const captured = engine.capture();
    const paths = new Set(
      [...captured.tables, ...captured.remoteTables, ...captured.logs].map(({ path }) => path),
    );
    await environment.keeping(paths, () =>
      (isScratch ? writeCheckpoint : publishCheckpoint)(fs, captured, folder, bring),
    );
  } catch (error) {
    throw toShardhostError(error, 'cannot make a checkpoint');
  }
}
