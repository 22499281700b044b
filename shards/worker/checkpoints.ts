import { checkTarget, publishCheckpoint, writeCheckpoint } from '../../src/checkpoint/write-checkpoint.js';
import type { Engine } from '../../src/engine.js';
import { toShardhostError } from '../../src/errors.js';
import type { CheckpointCall } from '../transport/protocol.js';
import type { EngineEnvironment } from './engine-environment.js';

/** The shard's queue goes on meanwhile. */
export async function takeCheckpoint(
  engine: Engine,
  environment: EngineEnvironment,
  { folder, isScratch }: CheckpointCall,
): Promise<void> {
  const { fs } = environment;
  try {
    checkTarget(fs, folder);
    do await engine.flush();
    while (!engine.isHealthy);
    const captured = engine.capture();
    const paths = new Set([...captured.tables, ...captured.logs].map(({ path }) => path));
    await environment.keeping(paths, () =>
      (isScratch ? writeCheckpoint : publishCheckpoint)(fs, captured, folder),
    );
  } catch (error) {
    throw toShardhostError(error, 'cannot make a checkpoint');
  }
}
