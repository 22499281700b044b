import assert from 'node:assert/strict';
import { basename } from 'node:path';
import { SeededRandom } from '../seeded-random.js';
import { SimulatedFileSystem, systemError } from '../simulated-file-system.js';
import { filesIn, leftoversIn } from './folder.js';
import { DIRECTORY, described, randomSettings, Trial, tally } from './trial.js';

/** A cut before any other operation leaves the same disk as a cut before the next of these. */
const CHANGES = new Set([
  'create',
  'write',
  'truncate',
  'sync',
  'syncDirectory',
  'rename',
  'remove',
  'makeDirectory',
]);
/** The operations that make the directories. */
const FIRST_OPERATIONS = 6;

/**
 * Cuts the power at every file operation of a workload, and kills the process at a share of them.
 * Returns counts of what it covered.
 */
export async function checkPowerLoss(seed, { wal, writes = 12, killShare = 0.25, ignoreSync } = {}) {
  const random = new SeededRandom(seed);
  const settings = randomSettings(random, wal);
  const fs = new SimulatedFileSystem({ seed, pageBytes: random.pick([64, 256, 4096]) });
  fs.ignoreSync = ignoreSync;
  const counts = {};
  const crashes = [];
  let moments = 0;
  await runWorkload(new Trial(fs, random, settings), writes, counts, (trial, when) => {
    const label = `${when} (moment ${++moments})`;
    // Seed 0 forgets all that is unsynced, which is hardest on a promise just made.
    const isHarsh = when.startsWith('after') || random.fraction() < 0.2;
    crashes.push(['power cuts', label, trial.afterPowerLoss(isHarsh ? 0 : undefined)]);
    if (moments <= FIRST_OPERATIONS || random.fraction() < killShare)
      crashes.push(['kills', label, trial.afterKill()]);
  });
  for (const [kind, label, trial] of crashes) {
    tally(counts, kind);
    await described(`${kind}, ${label}, wal ${settings.options.wal}`, () => checkRecovery(trial, counts));
  }
  return counts;
}

async function runWorkload(first, writes, counts, crash) {
  const { random } = first;
  let trial = first;
  let refusesLogWrite = false;
  const watch = () => {
    trial.fs.onOperation = ({ kind, path }) => {
      if (!CHANGES.has(kind)) return;
      crash(trial, `before ${kind} ${basename(path)}`);
      if (kind === 'sync' && path.includes('MANIFEST')) tally(counts, 'manifest commits');
      if (kind === 'rename') tally(counts, 'manifest switches');
      if (kind === 'create' && path.endsWith('.log')) tally(counts, 'log switches');
      if (kind === 'create' && path.endsWith('.sst')) tally(counts, 'tables written');
      if (refusesLogWrite && kind === 'write' && path.endsWith('.log')) throw systemError('EIO', path);
    };
  };
  const step = async (name, ...args) => {
    await trial[name](...args);
    if (name === 'open') trial.checkPrefix();
    if (name !== 'write' || trial.durable === trial.acknowledged) crash(trial, `after ${name}`);
  };
  const writeSome = async (count) => {
    const syncs = [];
    for (let done = 0; done < count; done++) {
      await step('write', random.fraction() < 0.15);
      // As in the host, writes and flushes go on during this sync.
      if (random.fraction() < 0.2) syncs.push(step('syncLog'));
    }
    await Promise.all(syncs);
  };
  const kill = async () => {
    const killed = trial;
    trial = killed.afterKill();
    killed.fs.onOperation = undefined;
    await killed.abandon();
    watch();
  };

  watch();
  await step('open');
  await step('write');
  // A synced write to a log whose name no flush has made durable yet.
  trial.lone.engine.releaseMemory();
  await step('write', true);
  await writeSome(2 * writes);
  await step('close');
  await step('open');
  await writeSome(writes);
  await step('flush');
  if (trial.isLogged) {
    // The flush that follows this failure has no table to write.
    refusesLogWrite = true;
    await assert.rejects(trial.write(), { code: 'IO_ERROR' });
    refusesLogWrite = false;
    await step('settle');
  }
  await writeSome(writes / 2);
  await step('flush');
  await step('close');
  // This engine changes its manifest while its log still ends in a closing note.
  await step('open');
  await step('compact');
  await step('close');
  await step('open', { writeBufferSize: 1 << 20 });
  await writeSome(writes);
  await kill();
  // The log no longer fits in a memtable, so its replay spills.
  await step('open');
  await writeSome(writes / 2);
  await step('close');
}

/** Reopens, writes durably and loses power again. Sometimes the power also fails on the way. */
async function checkRecovery(trial, counts, mayNest = true) {
  const { random, fs } = trial;
  const again = [];
  const cutShare = mayNest ? 0.02 : 0;
  fs.onOperation = ({ kind, path }) => {
    if (
      kind === 'remove' ? random.fraction() < 4 * cutShare : CHANGES.has(kind) && random.fraction() < cutShare
    )
      again.push([`again before ${kind} ${basename(path)}`, trial.afterPowerLoss()]);
  };
  await trial.open();
  const { logs } = trial.lone;
  if (logs.some(({ message }) => message.includes('not replayed'))) tally(counts, 'torn logs');
  assert.deepEqual(
    logs.filter(({ message }) => message.includes('missing')),
    [],
  );
  trial.checkPrefix();
  await trial.write(true);
  if (!trial.isLogged) await trial.flush();
  fs.onOperation = undefined;

  const last = trial.afterPowerLoss(0);
  await trial.settle();
  assert.equal(trial.lone.engine.error, undefined);
  assert.deepEqual(leftoversIn(fs, DIRECTORY), []);
  await trial.abandon();
  assert.deepEqual(filesIn(last.fs, `${DIRECTORY}/lost`), filesIn(fs, `${DIRECTORY}/lost`));
  assert.match(filesIn(last.fs, DIRECTORY)['OPTIONS-000002'] ?? '', /filter_policy=.*\n$/);
  await described('after a synced write and another cut', async () => {
    await last.open();
    last.checkPrefix();
    await last.abandon();
  });
  for (const [label, cut] of again) {
    tally(counts, 'power cuts during recovery');
    await described(label, () => checkRecovery(cut, counts, false));
  }
}
