import assert from 'node:assert/strict';
import { DeletionLimiter } from '../../../dist/resource/deletion-limiter.js';
import { HOST, Ledger } from '../../../dist/resource/ledger.js';
import { dropFolder, writeRecord } from '../../../dist/shards/catalog.js';
import { openRoot } from '../../../dist/shards/coordinator/root.js';
import { shardPath } from '../../../dist/shards/root-layout.js';
import { LoneEngine } from '../lone-engine.js';
import { ManualClock } from '../manual-clock.js';
import { SeededRandom } from '../seeded-random.js';
import { SimulatedFileSystem } from '../simulated-file-system.js';

const ROOT = '/missing/root';
const ledger = new Ledger();

function emptyTrash(fs, paths) {
  const clock = new ManualClock();
  ledger.open(HOST, HOST);
  const limiter = new DeletionLimiter(fs, ledger, clock, assert.fail);
  for (const path of paths) limiter.add(path, HOST, 0);
  clock.advance(1000);
}

/** `promises` maps a name to what must hold: it `exists`, is `written`, is `dropping` or is `dropped`. */
async function checkRoot(fs, promises) {
  const { catalog, lock } = await openRoot(fs, ROOT);
  lock.release();
  assert.deepEqual([...catalog.damaged.values()], []);
  for (const [name, promise] of promises) {
    const record = catalog.records.find((candidate) => candidate.name === name);
    if (promise === 'dropped') assert.equal(record, undefined, `${name} is back`);
    else if (promise !== 'dropping' || record !== undefined) {
      assert.deepEqual(record, { name, options: { wal: 'sync' } });
      const lone = await LoneEngine.open(fs, shardPath(ROOT, name));
      if (promise !== 'exists') assert.equal(lone.get('k'), name);
      await lone.engine.abandon();
    }
  }
}

async function live(fs, promises, names) {
  const { catalog, trash, lock } = await openRoot(fs, ROOT);
  // What a host has listed or has not, its user goes on to rely on.
  for (const name of promises.keys()) {
    if (promises.get(name) === 'dropping')
      promises.set(name, catalog.records.some((record) => record.name === name) ? 'written' : 'dropped');
  }
  emptyTrash(
    fs,
    trash.map(({ path }) => path),
  );
  for (const name of names) {
    const path = shardPath(ROOT, name);
    promises.delete(name);
    await writeRecord(fs, path, { name, options: { wal: 'sync' } });
    promises.set(name, 'exists');
    const lone = await LoneEngine.open(fs, path, { wal: 'sync' });
    await lone.write([['k', name]]);
    promises.set(name, 'written');
    await lone.engine.close();
    if (name.startsWith('kept')) continue;
    promises.set(name, 'dropping');
    const dropped = await dropFolder(fs, ROOT, path);
    promises.set(name, 'dropped');
    emptyTrash(fs, [dropped]);
  }
  lock.release();
}

/**
 * Cuts the power before every file operation of creating, using and dropping shards. It also kills
 * the host there, lets the next one go on, and cuts the power after that.
 */
export async function checkCatalogPowerLoss(seed, { ignoreSync } = {}) {
  const random = new SeededRandom(seed);
  const fs = new SimulatedFileSystem({ seed });
  const promises = new Map();
  const moments = [];
  const cutsOf = (disk) => [0, random.between(2, 1e9)].map((cutSeed) => disk.afterPowerLoss(cutSeed));
  const remember = () =>
    moments.push({ cuts: cutsOf(fs), killed: fs.afterKill(), promised: new Map(promises) });
  fs.ignoreSync = ignoreSync;
  fs.onOperation = ({ kind }) =>
    void (['stat', 'list', 'read', 'size', 'close'].includes(kind) || remember());
  await live(fs, promises, ['passing', 'kept', 'passing']);
  remember();
  for (const { cuts, killed, promised } of moments) {
    for (const cut of cuts) await checkRoot(cut, promised);
    killed.ignoreSync = ignoreSync;
    await live(killed, promised, []);
    for (const cut of cutsOf(killed)) await checkRoot(cut, promised);
    await live(killed, promised, ['kept', 'kept later']);
    for (const cut of cutsOf(killed)) await checkRoot(cut, promised);
  }
  return { 'power cuts': 6 * moments.length, kills: moments.length };
}
