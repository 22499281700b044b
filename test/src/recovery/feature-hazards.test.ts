// Particular orders of events around families, prepared transactions and log folders.
import { expect, test } from 'vitest';
import { checkOptionsFile, filesIn, leftoversIn } from '../../support/checks/folder.js';
import { CHANGES } from '../../support/checks/power-loss.js';
import { createFile } from '../../support/file-text.js';
import { LoneEngine } from '../../support/lone-engine.js';
import { ManualClock } from '../../support/manual-clock.js';
import { SimulatedFileSystem, systemError } from '../../support/simulated-file-system.js';

const open = (fs, options = {}) => LoneEngine.open(fs, '/db', options, { clock: new ManualClock() });
const preparedIn = (lone) => [...lone.engine.undecided.transactions.keys()];
const IO_ERROR = { code: 'IO_ERROR' };

function failing(fs, failingKind, pattern, times = Number.POSITIVE_INFINITY) {
  let left = times;
  fs.onOperation = ({ kind, path }) => {
    if (kind === failingKind && pattern.test(path) && left-- > 0) throw systemError('EIO', path);
  };
}

async function cleanlyClosed(options = {}) {
  const fs = new SimulatedFileSystem();
  await (await open(fs, options)).engine.close();
  return fs;
}

/** What a kill before each file operation of `work` leaves. */
async function killsDuring(fs, work) {
  const kills = [];
  fs.onOperation = () => kills.push(fs.afterKill());
  await work();
  fs.onOperation = undefined;
  return kills;
}

test('a flush under way keeps the log of a prepared transaction that could not be copied', async () => {
  const fs = new SimulatedFileSystem();
  const lone = await open(fs);
  await lone.hold('transaction', 't', [['a', '1']]);
  await lone.write([['b', '2']]);
  lone.engine.releaseMemory();
  await lone.write([['c', '3']]);
  failing(fs, 'write', /\.log$/);
  lone.engine.releaseMemory();
  await lone.rest();
  expect(preparedIn(await open(fs.afterKill()))).toEqual(['t']);
});

test.each(['write', 'sync'])('logs do not pile up while the %s of a prepared copy fails', async (kind) => {
  const fs = new SimulatedFileSystem();
  const lone = await open(fs);
  await lone.hold('transaction', 't', [['a', '1']]);
  await lone.write([['b', '2']], { sync: true });
  failing(fs, kind, /\.log$/);
  for (let attempt = 0; attempt < 5; attempt++) await expect(lone.engine.flush()).rejects.toThrow();
  expect(fs.list('/db').filter((name) => name.endsWith('.log'))).toHaveLength(2);
  expect(preparedIn(await open(fs.afterPowerLoss(0)))).toEqual(['t']);
});

test('a closing note does not vouch for a family that a killed engine was creating', async () => {
  const fs = await cleanlyClosed();
  const lone = await open(fs);
  await lone.engine.families.create('first', {});
  for (const killed of await killsDuring(fs, () => lone.engine.families.create('second', {}))) {
    const reopened = await open(killed);
    if (!reopened.engine.families.names.includes('second')) continue;
    await reopened.write([['a', '1', { family: 'second' }]], { sync: true });
    expect((await open(killed.afterPowerLoss(0))).scan({ family: 'second' })).toEqual([['a', '1']]);
  }
});

test.each([
  ['a prepare', {}],
  ['a new merge operator', { mergeOperator: 'max' }],
])('a closing note does not vouch for the options file of %s', async (_, changes) => {
  const options = { walDir: '/logs', ...changes };
  const fs = await cleanlyClosed({ walDir: '/logs' });
  const prepare = async (on, name) => (await open(on, options)).hold('transaction', name, [['a', '1']]);
  for (const killed of await killsDuring(fs, () => prepare(fs, 't'))) {
    await prepare(killed, 'u');
    checkOptionsFile(killed.afterPowerLoss(0), '/db', { hasPrepared: true });
  }
});

test.each(['sync', 'syncDirectory'])(
  'a prepare makes up for a failed %s of the options file',
  async (kind) => {
    const fs = await cleanlyClosed({ walDir: '/logs' });
    const lone = await open(fs, { walDir: '/logs' });
    failing(fs, kind, /^\/db/, 1);
    await expect(lone.hold('transaction', 't', [['a', '1']])).rejects.toMatchObject(IO_ERROR);
    await lone.hold('transaction', 't', [['a', '1']]);
    checkOptionsFile(fs.afterPowerLoss(0), '/db', { hasPrepared: true });
    expect(leftoversIn(fs, '/db')).toEqual([]);
  },
);

test('a drop that failed cannot take later writes with it', async () => {
  const fs = new SimulatedFileSystem();
  const lone = await open(fs);
  await lone.engine.families.create('kept', {});
  failing(fs, 'sync', /MANIFEST/, 1);
  await expect(lone.engine.families.drop('kept')).rejects.toThrow();
  await lone.write([['a', '1', { family: 'kept' }]], { sync: true });
  expect((await open(fs.afterKill())).scan({ family: 'kept' })).toEqual([['a', '1']]);
});

test('the new log for a family with timestamps does not fail a sync of the old one', async () => {
  const fs = new SimulatedFileSystem();
  const lone = await open(fs);
  await lone.write([['a', '1']]);
  const synced = lone.engine.writer.syncLog();
  await Promise.all([synced, lone.engine.flusher.renewLog()]);
  expect([lone.engine.error, lone.logs]).toEqual([undefined, []]);
});

test('the first of several older logs cannot be emptied unnoticed', async () => {
  const options = { families: { slow: { writeBufferSize: 1 << 20 } } };
  const fs = new SimulatedFileSystem();
  const lone = await open(fs, options);
  await lone.write([['a', '1', { family: 'slow' }]]);
  for (const key of ['b', 'c']) {
    await lone.write([[key, 'v'.repeat(3000)]]);
    await lone.settle();
  }
  await lone.engine.close();
  createFile(fs, '/db/000001.log', '');
  await expect(open(fs, options)).rejects.toMatchObject({ code: 'CORRUPTION' });
});

test('once logs are found in a copy of their folder, the original is never read again', async () => {
  const fs = await cleanlyClosed({ walDir: '/old' });
  const [folder] = fs.list('/old');
  for (const path of ['/new', `/new/${folder}`]) fs.makeDirectory(path);
  for (const [name, text] of Object.entries(filesIn(fs, `/old/${folder}`)))
    createFile(fs, `/new/${folder}/${name}`, text);
  const lone = await open(fs, { walDir: '/new' });
  await lone.write([['a', '1']]);
  await lone.engine.close();
  expect((await open(fs)).scan()).toEqual([['a', '1']]);
});

test('no crash while the logs move strands one, wherever the next open wants them', async () => {
  const places = [null, '/a', '/b', null];
  const fs = new SimulatedFileSystem();
  const written = [];
  for (const [step, walDir] of places.entries()) {
    const crashes = [];
    fs.onOperation = ({ kind }) => {
      if (step > 0 && CHANGES.has(kind))
        crashes.push(fs.afterKill(), fs.afterPowerLoss(0), fs.afterPowerLoss(crashes.length + 1));
    };
    const lone = await open(fs, { walDir });
    fs.onOperation = undefined;
    for (const [index, left] of crashes.entries()) {
      const reopened = await open(left, { walDir: places[index % places.length] });
      expect([reopened.scan(), preparedIn(reopened)]).toEqual([written, ['t']]);
      await reopened.engine.abandon();
    }
    if (step === 0) await lone.hold('transaction', 't', [['held', '1']]);
    written.push([`key${step}`, 'value']);
    await lone.write(written.slice(-1));
    await lone.engine.close();
  }
  expect([fs.list('/a'), fs.list('/b')]).toEqual([[], []]);
});
