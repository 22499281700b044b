import assert from 'node:assert/strict';
import { publishCheckpoint } from '../../../dist/src/checkpoint/write-checkpoint.js';
import { readOptionsFile } from '../../../dist/src/settings/options-file.js';
import { LoneEngine } from '../lone-engine.js';
import { SimulatedFileSystem, systemError } from '../simulated-file-system.js';

const TARGET = '/copies/monday';

async function assertWhole(fs, entries) {
  const options = fs.list(TARGET).find((name) => name.startsWith('OPTIONS-'));
  assert.ok(
    readOptionsFile(fs, `${TARGET}/${options}`).allowsTwoPhaseCommit,
    'its options file is not whole',
  );
  const copy = await LoneEngine.open(fs, TARGET);
  try {
    assert.deepEqual([copy.scan(), [...copy.engine.undecided.transactions.keys()]], [entries, ['pending']]);
  } finally {
    await copy.engine.abandon();
  }
}

/**
 * Cuts the power before each operation of a checkpoint, after which it must be whole or absent, and at
 * its end, after which it must be whole. With an even seed, the tables cannot be linked.
 */
export async function checkCheckpoint(seed, { ignoreSync = undefined } = {}) {
  const fs = new SimulatedFileSystem({ seed });
  const lone = await LoneEngine.open(fs, '/shard');
  await lone.hold('transaction', 'pending', [['prepared', 'yes']]);
  for (let index = 0; index < 2; index++) {
    await lone.write([[`key${index}`, 'value'.repeat(20)]]);
    await lone.engine.flush();
  }
  await lone.settle();
  const cuts = [];
  fs.ignoreSync = ignoreSync;
  fs.onOperation = ({ kind, path }) => {
    cuts.push(fs.afterPowerLoss(100 * seed + cuts.length));
    if (kind === 'link' && seed % 2 === 0) throw systemError('EXDEV', path);
  };
  await publishCheckpoint(fs, lone.engine.capture(), TARGET);
  const finished = fs.afterPowerLoss(0);
  fs.onOperation = undefined;
  const entries = lone.scan();
  await lone.engine.abandon();
  try {
    for (const cut of [...cuts.filter((cut) => cut.stat(TARGET)), finished]) await assertWhole(cut, entries);
  } catch (cause) {
    throw new Error(`power cuts, seed ${seed}, in a checkpoint: ${cause.message}`, { cause });
  }
}
