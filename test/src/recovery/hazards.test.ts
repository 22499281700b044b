// Particular orders of events that the seeded checks reach only now and then.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { LoneEngine } from '../../support/lone-engine.js';
import { ManualClock } from '../../support/manual-clock.js';
import { SimulatedFileSystem, systemError } from '../../support/simulated-file-system.js';

const open = (fs, options = {}) => LoneEngine.open(fs, '/db', options, { clock: new ManualClock() });
const tablesIn = (fs) => fs.list('/db').filter((name) => name.endsWith('.sst'));

function failing(fs, failingKind, suffix = '') {
  fs.onOperation = ({ kind, path }) => {
    if (kind === failingKind && path.endsWith(suffix)) throw systemError('EIO', path);
  };
}

async function closedWith(entries, options = {}) {
  const fs = new SimulatedFileSystem();
  const lone = await open(fs, options);
  for (const entry of entries) {
    await lone.write([entry]);
    await lone.engine.flush();
  }
  await lone.engine.close();
  return fs;
}

test('an old closing note does not vouch for a manifest that a killed engine changed', async () => {
  const entries = [
    ['a', '1'],
    ['b', '2'],
  ];
  const fs = await closedWith(entries);
  const lone = await open(fs);
  const kills = [];
  fs.onOperation = () => kills.push(fs.afterKill());
  await lone.engine.compact();
  fs.onOperation = undefined;
  for (const killed of kills) {
    const reopened = await open(killed);
    const cuts = [2, 3, 4, 5, 6, 7].map((seed) => killed.afterPowerLoss(seed));
    await reopened.engine.abandon();
    for (const cut of cuts) expect((await open(cut)).scan()).toEqual(entries);
  }
});

test('a log whose sync failed is not trusted again for its old closing note', async () => {
  const fs = await closedWith([['a', '1']]);
  const lone = await open(fs);
  const kills = [];
  fs.onOperation = ({ kind, path }) => {
    if (kind === 'sync' && path.endsWith('.log')) throw systemError('EIO', path);
    if (kind === 'create') kills.push(fs.afterKill());
  };
  await expect(lone.write([['b', '2']], { sync: true })).rejects.toMatchObject({ code: 'IO_ERROR' });
  const reopened = await open(kills[0]);
  expect(reopened.engine.isHealthy).toBe(false);
  expect([reopened.scan(), reopened.logs]).toEqual([[['a', '1']], []]);
});

test('a close that cannot flush unlogged writes leaves a database that opens', async () => {
  const fs = new SimulatedFileSystem();
  const lone = await open(fs, { wal: 'none' });
  await lone.write([['a', '1']]);
  failing(fs, 'create', '.sst');
  await expect(lone.engine.close()).rejects.toMatchObject({ code: 'IO_ERROR' });
  fs.onOperation = undefined;
  expect((await open(fs)).scan()).toEqual([]);
});

test('a closed engine refuses work, and releases nothing twice', async () => {
  const fs = new SimulatedFileSystem();
  const lone = await open(fs, { wal: 'none' });
  await lone.write([['a', '1']]);
  await Promise.allSettled([lone.engine.close(), lone.engine.abandon()]);
  await lone.engine.close();
  await expect(lone.engine.flush()).rejects.toMatchObject({ code: 'CLOSED' });
  await expect(lone.write([['b', '2']])).rejects.toMatchObject({ code: 'CLOSED' });
  expect([fs.openFileCount, lone.held.chunks]).toEqual([0, 0]);
});

test.each([0, 1, 2, 3, 4, 5, 6, 7, 8])(
  'a log is not closed under a sync asked for %i steps later',
  async (steps) => {
    const fs = new SimulatedFileSystem();
    const lone = await open(fs);
    await lone.write([['a', '1']]);
    const kinds = [];
    fs.onOperation = ({ kind }) => kinds.push(kind);
    const abandoned = lone.engine.abandon();
    for (let step = 0; step < steps; step++) await undefined;
    await Promise.all([lone.engine.writer.syncLog(), abandoned]);
    expect(kinds.join()).toMatch(/^(sync,syncDirectory,)?close,release$/);
  },
);

test('a write is refused, not left waiting, when the repair that it starts fails at once', async () => {
  const fs = new SimulatedFileSystem();
  const clock = new ManualClock();
  const lone = await LoneEngine.open(fs, '/db', {}, { clock });
  await lone.write([['a', '1']]);
  failing(fs, 'create');
  await expect(lone.engine.flush()).rejects.toMatchObject({ code: 'IO_ERROR' });
  clock.advance(60);
  const outcome = lone.write([['b', '2']]).catch((error) => error.code);
  expect(await Promise.race([outcome, nextTurn('waiting')])).toBe('IO_ERROR');
});

test('manifests do not pile up while renames fail', async () => {
  const fs = await closedWith([['a', '1']]);
  const lone = await open(fs);
  await lone.write([['b', '2']]);
  failing(fs, 'rename');
  for (let attempt = 0; attempt < 5; attempt++) await expect(lone.engine.flush()).rejects.toThrow();
  expect(fs.list('/db').filter((name) => /MANIFEST|dbtmp/.test(name))).toHaveLength(1);
});

test('a rename that fails after it has happened costs no manifest', async () => {
  const fs = await closedWith([['a', '1']]);
  const lone = await open(fs);
  await lone.write([['b', '2']]);
  const rename = fs.rename.bind(fs);
  fs.rename = (from, to) => {
    rename(from, to);
    throw systemError('EIO', from);
  };
  await expect(lone.engine.flush()).rejects.toThrow();
  expect((await open(fs.afterKill())).scan()).toHaveLength(2);
});

test('tables from a replay go with an engine that never committed them', async () => {
  const first = new SimulatedFileSystem();
  const writer = await open(first, { writeBufferSize: 1 << 20 });
  for (let key = 0; key < 100; key++) await writer.write([[`key${key}`, 'v'.repeat(100)]]);
  const fs = first.afterKill();
  let tables = 0;
  fs.onOperation = ({ kind, path }) => {
    if (kind === 'sync' && path.endsWith('.sst') && ++tables === 3) throw systemError('ENOSPC', path);
  };
  await expect(open(fs)).rejects.toMatchObject({ code: 'NO_SPACE' });
  expect(tablesIn(fs)).toEqual([]);

  const lone = await open(fs);
  expect(tablesIn(fs).length).toBeGreaterThan(2);
  await lone.engine.abandon();
  expect(tablesIn(fs)).toEqual([]);
  expect((await open(fs)).scan()).toHaveLength(100);
});

test('the loss of the only log is not silent', async () => {
  const fs = await closedWith([['a', '1']]);
  const log = fs.list('/db').find((name) => name.endsWith('.log'));
  fs.remove(`/db/${log}`);
  expect((await open(fs)).logs).toEqual([
    { level: 'warn', message: expect.stringContaining(`${log} is missing`) },
  ]);
});

test('a cleanly closed database opens and closes without a write or a sync', async () => {
  const fs = await closedWith([['a', '1']]);
  const kinds = new Set();
  fs.onOperation = ({ kind }) => kinds.add(kind);
  await (await open(fs)).engine.close();
  expect([...kinds].filter((kind) => /create|write|sync|remove|rename/.test(kind))).toEqual([]);
});
