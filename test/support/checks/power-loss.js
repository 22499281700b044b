import assert from 'node:assert/strict';
import { basename } from 'node:path';
import { SeededRandom } from '../seeded-random.js';
import { SimulatedFileSystem, systemError } from '../simulated-file-system.js';
import { filesIn, leftoversIn } from './folder.js';
import { DIRECTORY, described, Trial, tally } from './trial.js';
import { randomSettings, SPARE, WAL_DIRS, withFeatures } from './workload.js';

/** A cut before any other operation leaves the same disk as a cut before the next of these. */
export const CHANGES = new Set([
  'create',
  'write',
  'truncate',
  'sync',
  'syncDirectory',
  'rename',
  'remove',
  'makeDirectory',
  'removeDirectory',
]);
/** The operations that make the directories. */
const FIRST_OPERATIONS = 6;
const OCCASIONAL_STEPS = [
  'createFamily',
  'dropFamily',
  'trimHistory',
  'prepare',
  'commit',
  'commit',
  'rollBack',
];

/**
 * Cuts the power at every file operation of a workload, and kills the process at a share of them.
 * With `features` the workload has families, merges, transactions and the like. A `cutShare` below 1
 * passes over some operations, and nothing is cut until `isArmed`. Returns counts of what it covered.
 */
export async function checkPowerLoss(
  seed,
  {
    wal,
    features = false,
    writes = 12,
    cutShare = 1,
    killShare = 0.25,
    ignoreSync,
    isArmed = () => true,
  } = {},
) {
  const random = new SeededRandom(seed);
  const plain = randomSettings(random, wal);
  const settings = features ? withFeatures(plain, random) : plain;
  const fs = new SimulatedFileSystem({ seed, pageBytes: random.pick([64, 256, 4096]) });
  fs.ignoreSync = ignoreSync;
  const counts = {};
  const crashes = [];
  let moments = 0;
  await runWorkload(new Trial(fs, random, settings), writes, counts, (trial, when) => {
    const label = `${when} (moment ${++moments})`;
    if (!isArmed() || (when.startsWith('before') && random.fraction() >= cutShare)) return;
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
    if (
      trial.lone?.engine.store.manifest.state.requiredLog >
      trial.lone?.engine.store.manifest.state.firstLiveLog
    )
      tally(counts, 'steps with older logs in use');
    if (name !== 'write' || trial.durable === trial.acknowledged) crash(trial, `after ${name}`);
  };
  const writeSome = async (count) => {
    const syncs = [];
    for (let done = 0; done < count; done++) {
      await step('write', random.fraction() < 0.15);
      // As in the host, writes and flushes go on during this sync.
      if (random.fraction() < 0.2) syncs.push(step('syncLog'));
      if (trial.settings.hasFeatures && random.fraction() < 0.2) await step(random.pick(OCCASIONAL_STEPS));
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

  const reopen = async (changes, end = () => step('close')) => {
    await end();
    trial.configure(changes);
    await step('open');
  };

  watch();
  await step('open');
  if (trial.settings.hasFeatures)
    return runFeatures({ step, writeSome, reopen, kill, current: () => trial }, writes);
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

async function runFeatures({ step, writeSome, reopen, kill, current }, writes) {
  const steps = async (...names) => {
    for (const name of names) await step(name);
  };
  // Nothing is synced, and the families fill at their own pace.
  for (let done = 0; done < 2 * writes; done++) await step('write');
  await step('settle');
  await writeSome(writes);
  await steps('prepare', 'write', 'prepare', 'flush', 'commit');
  await reopen({ walDir: WAL_DIRS[1] });
  await writeSome(writes);
  await steps('flush', 'prepare');
  await reopen({ walDir: WAL_DIRS[2] }, kill);
  await steps('rollBack', 'commit', 'commit', 'commit');
  await writeSome(writes / 2);
  // The manifest changes several times while the log still ends in a closing note.
  await reopen({});
  await steps('createFamily', 'createFamily', 'dropFamily', 'trimHistory');
  await reopen({ families: { ...current().settings.options.families, [SPARE]: { mergeOperator: 'max' } } });
  await writeSome(writes / 2);
  await reopen({ walDir: null });
  await steps('write', 'compact', 'close');
  for (const walDir of WAL_DIRS.slice(1)) assert.deepEqual(current().fs.list(walDir), []);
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
  trial.checkOptionsFile();
  if (trial.settings.hasFeatures && random.fraction() < 0.2)
    trial.configure({ walDir: random.pick(WAL_DIRS) });
  await trial.open();
  const { logs } = trial.lone;
  if (logs.some(({ message }) => message.includes('not replayed'))) tally(counts, 'torn logs');
  assert.deepEqual(
    logs.filter(({ message }) => message.includes('missing')),
    [],
  );
  trial.checkPrefix();
  if (trial.settings.hasFeatures && random.fraction() < 0.5) await trial.commit();
  await trial.write(true);
  if (!trial.isLogged) await trial.flush();
  fs.onOperation = undefined;

  const last = trial.afterPowerLoss(0);
  await trial.settle();
  assert.equal(trial.lone.engine.error, undefined);
  assert.deepEqual(leftoversIn(fs, DIRECTORY), []);
  await trial.abandon();
  assert.deepEqual(filesIn(last.fs, `${DIRECTORY}/lost`), filesIn(fs, `${DIRECTORY}/lost`));
  await described('after a synced write and another cut', async () => {
    last.checkOptionsFile();
    await last.open();
    last.checkPrefix();
    await last.abandon();
  });
  for (const [label, cut] of again) {
    tally(counts, 'power cuts during recovery');
    await described(label, () => checkRecovery(cut, counts, false));
  }
}
