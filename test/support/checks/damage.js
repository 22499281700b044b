import assert from 'node:assert/strict';
import { fileName } from '../../../dist/src/file-names.js';
import { salvageDatabase } from '../../../dist/src/repair/salvage.js';
import { verifyDatabase } from '../../../dist/src/repair/verify.js';
import { createFile, readText } from '../file-text.js';
import { LoneEngine } from '../lone-engine.js';
import { SeededRandom } from '../seeded-random.js';
import { SimulatedFileSystem } from '../simulated-file-system.js';
import { checkOptionsFile, filesIn } from './folder.js';
import { DIRECTORY, described, Trial, tally } from './trial.js';
import { contentsOf, randomSettings, WAL_DIRS } from './workload.js';

const FOOTER_BYTES = 53;
/** Counted from a table's end. Another version number looks like a table from another RocksDB. */
const VERSION_FIELD = { from: 12, to: 9 };

/** Damages each file of a database at `offsets` places in turn. Returns counts of what it covered. */
export async function checkDamage(seed, { offsets = 40, salvageShare = 0.25, ignoreSync } = {}) {
  const random = new SeededRandom(seed);
  const counts = {};
  const built = await build(random, seed);
  built.trial.fs.ignoreSync = ignoreSync;
  for (const [name, text] of Object.entries(filesIn(built.trial.fs, DIRECTORY))) {
    const kind = /\.sst$|\.log$|^MANIFEST|^CURRENT/.exec(name)?.[0];
    if (kind === undefined) continue;
    for (const damage of damagesOf(text, offsets, random)) {
      const trial = built.trial.afterKill();
      if (damage.text === undefined) trial.fs.remove(`${DIRECTORY}/${name}`);
      else createFile(trial.fs, `${DIRECTORY}/${name}`, damage.text);
      const check = kind === '.sst' ? checkTable : kind === '.log' ? checkLog : checkMetadata;
      await described(`${name} ${damage.how} at ${damage.offset} of ${text.length}`, async () => {
        const before = filesIn(trial.fs, DIRECTORY);
        const verified = await verifyDatabase(trial.fs, DIRECTORY);
        if (random.fraction() < salvageShare) {
          await checkSalvage(trial, kind, name, damage);
          tally(counts, 'salvages');
        }
        assert.deepEqual(filesIn(trial.fs, DIRECTORY), before);
        await check({ ...built, trial, name, size: text.length, damage, verified, before });
      });
      tally(counts, `damaged files: ${kind}`);
    }
  }
  return counts;
}

/**
 * Damages the logs that only a slow family still needs. They were synced before the flushes of the
 * others, so no crash explains any harm to them.
 */
export async function checkOlderLogDamage(seed, { offsets = 10 } = {}) {
  const random = new SeededRandom(seed);
  const counts = {};
  const built = new Trial(new SimulatedFileSystem({ seed }), random, {
    ...randomSettings(random, 'buffered'),
    largestWriteBytes: 1 << 20,
  });
  built.configure({ families: { slow: { writeBufferSize: 1 << 20 } }, walDir: random.pick(WAL_DIRS) });
  await built.open();
  await built.lone.write([['key', 'value', { family: 'slow' }]]);
  const { engine } = built.lone;
  const { manifest } = engine.store;
  const olderLogs = () =>
    engine.recovered.wal.closedLogsFrom(0).filter(({ number }) => number < manifest.state.requiredLog);
  while (olderLogs().length < 3) {
    await built.write();
    await built.settle();
  }
  const names = olderLogs().map(({ number }) => fileName('log', number));
  const killed = built.afterKill();
  await built.close();
  for (const name of names) {
    const path = `${engine.logDirectory}/${name}`;
    const text = readText(built.fs, path);
    const blanks = [
      { how: 'emptied', offset: 0, text: '' },
      { how: 'zeroed', offset: 0, text: '\0'.repeat(text.length) },
    ];
    for (const damage of [...blanks, ...damagesOf(text, offsets, random)]) {
      const trial = random.pick([built, killed]).afterKill();
      if (damage.text === undefined) trial.fs.remove(path);
      else createFile(trial.fs, path, damage.text);
      await described(`${name} ${damage.how} at ${damage.offset} of ${text.length}`, async () => {
        const before = filesIn(trial.fs, engine.logDirectory);
        await assert.rejects(trial.open(), { code: 'CORRUPTION' });
        assert.deepEqual(filesIn(trial.fs, engine.logDirectory), before);
        assert((await verifyDatabase(trial.fs, DIRECTORY)).problems.length > 0, 'verify finds nothing');
      });
      tally(counts, 'damaged older logs');
    }
  }
  return counts;
}

/**
 * Tables at several levels, and two logs. The first log has a synced part and an unsynced one.
 * `ends` says where each logged batch ends.
 */
async function build(random, seed) {
  const trial = new Trial(new SimulatedFileSystem({ seed }), random, randomSettings(random, 'buffered'));
  await trial.open();
  for (let done = 0; done < 60; done++) await (done === 30 ? trial.compact() : trial.write());
  await trial.flush();
  await trial.settle();
  trial.settings = { ...trial.settings, largestWriteBytes: 1 << 20 };
  await trial.close();
  await trial.open({ writeBufferSize: 1 << 20 });

  const flushed = trial.acknowledged;
  const ends = [];
  const logEnd = () => {
    const name = trial.fs.list(DIRECTORY).findLast((candidate) => candidate.endsWith('.log'));
    return { name, end: trial.fs.stat(`${DIRECTORY}/${name}`).size };
  };
  const opening = logEnd();
  const append = async (count) => {
    for (let done = 0; done < count; done++) {
      const batch = trial.nextBatch();
      await trial.lone.write(batch);
      trial.acknowledged = trial.batches.push(batch);
      ends.push(logEnd());
    }
  };
  await append(5);
  await trial.syncLog();
  const syncedBytes = logEnd().end;
  await append(5);
  // The flush gets no turn before the kill.
  trial.lone.engine.releaseMemory();
  await append(4);
  const killed = trial.afterKill();
  await trial.abandon();
  assert.notEqual(ends[0].name, ends.at(-1).name);
  return { trial: killed, flushed, opening, ends, syncedBytes };
}

function* damagesOf(text, offsets, random) {
  yield { how: 'removed', offset: 0, text: undefined };
  const stride = Math.ceil(text.length / offsets);
  for (let at = 0; at < text.length; at += stride) {
    const offset = random.between(at, Math.min(at + stride, text.length) - 1);
    const start = text.slice(0, offset);
    if (random.fraction() < 0.3) yield { how: 'cut', offset, text: start };
    else {
      const byte = String.fromCharCode(
        text.charCodeAt(offset) ^ random.pick([1, 0x80, random.between(1, 255)]),
      );
      yield { how: 'altered', offset, text: start + byte + text.slice(offset + 1) };
    }
  }
}

async function checkRefused({ trial, name, verified, before }) {
  await assert.rejects(trial.open(), (error) => error.code === 'CORRUPTION' && error.message.includes(name));
  assert.deepEqual(filesIn(trial.fs, DIRECTORY), before);
  assert.equal(trial.fs.openFileCount, 0);
  assert(verified.problems.length > 0, 'verify finds nothing');
}

async function checkTable(context) {
  const { trial, name, size, damage, verified } = context;
  if (damage.how === 'removed') return checkRefused(context);
  const fromEnd = size - damage.offset;
  const codes =
    fromEnd <= VERSION_FIELD.from && fromEnd >= VERSION_FIELD.to ? /CORRUPTION|UNSUPPORTED/ : /CORRUPTION/;
  let failures = 0;
  const rightOrReported = async (read, expected) => {
    let found;
    try {
      found = await read();
    } catch (error) {
      assert.match(String(error.code), codes, error.message);
      assert(error.message.includes(name), error.message);
      failures++;
      return;
    }
    assert.deepEqual(found, expected);
  };

  await trial.open();
  const { lone } = trial;
  const contents = contentsOf(trial.batches);
  const checkReads = async () => {
    for (const [key, value] of new Map(trial.batches.flat()))
      await rightOrReported(() => lone.get(key), value);
    await rightOrReported(() => lone.scan(), contents);
    await rightOrReported(() => lone.scan({ reverse: true }), contents.toReversed());
  };
  await checkReads();
  // A compaction must not turn damage into a sound table that lacks something.
  await rightOrReported(() => trial.compact(), undefined);
  await checkReads();
  await trial.abandon();
  // Only padding and the version in a footer can change unnoticed.
  if (failures > 0 || damage.how === 'cut' || fromEnd > FOOTER_BYTES) {
    assert.equal(verified.problems.length, 1);
    assert(verified.problems[0].message.includes(name));
  }
}

async function checkLog(context) {
  const { trial, name, damage, verified, before, flushed, opening, ends, syncedBytes } = context;
  const isFirst = name === opening.name;
  if (isFirst && (damage.how === 'removed' || (damage.how === 'altered' && damage.offset < syncedBytes)))
    return checkRefused(context);

  const kept = ends.findIndex((batch) => batch.name === name && batch.end > damage.offset);
  trial.batches.length = flushed + kept;
  trial.acknowledged = trial.batches.length;
  trial.durable = Math.min(trial.durable, trial.acknowledged);
  await trial.open();
  trial.checkPrefix();
  await trial.write();

  const goodBytes =
    [opening, ...ends].findLast((batch) => batch.name === name && batch.end <= damage.offset)?.end ?? 0;
  const dropped = { [`${name}.from-${goodBytes}`]: damage.text?.slice(goodBytes) };
  if (isFirst) dropped[`${ends.at(-1).name}.from-0`] = before[ends.at(-1).name];
  const expected = Object.entries(dropped).filter(([, text]) => text);
  assert.deepEqual(Object.entries(filesIn(trial.fs, `${DIRECTORY}/lost`)), expected);
  assert.equal(trial.lone.logs.filter(({ level }) => level === 'warn').length, expected.length);
  assert.deepEqual([verified.problems, verified.warnings.length], [[], expected.length]);
  await trial.close();
}

/** A manifest may lose edits that only moved a table, and be none the worse. */
async function checkMetadata(context) {
  const { trial, name, verified } = context;
  if (name === 'CURRENT' || verified.problems.length > 0) return checkRefused(context);
  await trial.open();
  trial.checkPrefix();
  await trial.close();
}

async function checkSalvage({ fs, batches }, kind, name, damage) {
  const { entries, losses } = await salvageDatabase(fs, DIRECTORY, '/salvaged');
  const durable = fs.afterPowerLoss(0);
  await described('after a salvage and a power cut', async () => {
    checkOptionsFile(durable, '/salvaged', {});
    assert.deepEqual((await verifyDatabase(durable, '/salvaged')).problems, []);
  });
  const lone = await LoneEngine.open(durable, '/salvaged');
  const found = lone.scan();
  await lone.engine.abandon();
  assert.equal(found.length, entries);
  const written = new Set(batches.flat().map((entry) => JSON.stringify(entry)));
  for (const entry of found) assert(written.has(JSON.stringify(entry)), `salvage made up ${entry[0]}`);

  // Nothing can show that the last log was once longer.
  const mayGoUnnoticed = kind === '.log' && damage.how !== 'altered';
  const holdsData = kind === '.sst' || kind === '.log';
  if (!holdsData || (losses.length === 0 && !mayGoUnnoticed)) assert.deepEqual(found, contentsOf(batches));
  else if (!mayGoUnnoticed) assert(losses.some((loss) => loss.includes(name)));
}
