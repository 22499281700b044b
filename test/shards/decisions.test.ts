import { expect, test } from 'vitest';
import { Decisions } from '../../dist/shards/coordinator/decisions.js';
import { logOf } from '../fuzz/log-records.js';
import { checkDecisions } from '../support/checks/decisions.js';
import { createFile, readText } from '../support/file-text.js';
import { SimulatedFileSystem, systemError } from '../support/simulated-file-system.js';

const PATH = '/DECISIONS';
/** Two records with this shard outweigh what a rewrite waits for. */
const LONG = 'shard'.repeat(7000);

function fresh() {
  const fs = new SimulatedFileSystem({ pageBytes: 4096 });
  return { fs, decisions: new Decisions(fs, '/') };
}

const ask = (fs, shard, batch) => new Decisions(fs, '/').isCommitted(shard, batch);

function failOnce(fs, failingKind) {
  fs.onOperation = ({ kind, path }) => {
    if (kind !== failingKind) return;
    fs.onOperation = undefined;
    throw systemError('EIO', path);
  };
}

test('batches that come together share one sync', async () => {
  const { fs, decisions } = fresh();
  let syncs = 0;
  fs.onOperation = ({ kind }) => {
    if (kind === 'sync') syncs++;
  };
  const ids = ['1', '2', '3'];
  expect(await Promise.all(ids.map((id) => decisions.commit(id, [`a${id}`, `b${id}`])))).toEqual([
    true,
    true,
    true,
  ]);
  expect(syncs).toBe(1);
  for (const id of ids) expect(await ask(fs.afterPowerLoss(0), `b${id}`, id)).toBe(true);
});

test('a batch that a shard has given up is never committed, and its neighbours are', async () => {
  const { fs, decisions } = fresh();
  expect(await decisions.isCommitted('a', '1')).toBe(false);
  const outcomes = await Promise.all([decisions.commit('1', ['a', 'b']), decisions.commit('2', ['c', 'd'])]);
  expect(outcomes).toEqual([false, true]);
  expect(await ask(fs.afterKill(), 'b', '1')).toBe(false);
});

test('the file stays small, and a power cut during its rewrite loses nothing', async () => {
  const { fs, decisions } = fresh();
  await decisions.commit('old', ['idle']);
  const cuts = [];
  fs.onOperation = () => cuts.push(...[0, 1, 2, 3].map((seed) => fs.afterPowerLoss(seed)));
  for (let id = 0; id < 8; id++) {
    await decisions.commit(`${id}`, [LONG]);
    expect(await ask(fs.afterPowerLoss(0), LONG, `${id}`)).toBe(true);
  }
  fs.onOperation = undefined;
  expect(fs.stat(PATH).size).toBeLessThan(5 * LONG.length);
  for (const cut of cuts) expect(await ask(cut, 'idle', 'old')).toBe(true);
});

test.each(['create', 'write', 'sync', 'rename', 'syncDirectory'])(
  'a rewrite whose %s fails loses nothing',
  async (kind) => {
    const { fs, decisions } = fresh();
    await decisions.commit('old', ['idle']);
    for (const id of ['1', '2']) await decisions.commit(id, [LONG]);
    failOnce(fs, kind);
    await expect(decisions.commit('3', ['a'])).rejects.toMatchObject({ code: 'IO_ERROR' });
    await decisions.commit('4', ['b']);
    const cut = fs.afterPowerLoss(0);
    expect([await ask(cut, 'idle', 'old'), await ask(cut, 'a', '3'), await ask(cut, 'b', '4')]).toEqual([
      true,
      false,
      true,
    ]);
  },
);

test.each(['write', 'sync'])('after a failed %s, the answer is no and stays so', async (kind) => {
  const { fs, decisions } = fresh();
  await decisions.commit('1', ['a']);
  failOnce(fs, kind);
  await expect(decisions.commit('2', ['b'])).rejects.toMatchObject({ code: 'IO_ERROR' });
  expect(await decisions.isCommitted('b', '2')).toBe(false);
  for (const left of [fs.afterKill(), fs.afterPowerLoss(0), fs.afterPowerLoss(1)])
    expect([await ask(left, 'a', '1'), await ask(left, 'b', '2')]).toEqual([true, false]);
});

test('a record whose sync failed before a kill is made durable before it is believed', async () => {
  const { fs, decisions } = fresh();
  await decisions.commit('1', ['a', 'b']);
  failOnce(fs, 'sync');
  await expect(decisions.commit('2', ['a', 'b'])).rejects.toThrow();
  const killed = fs.afterKill();
  expect(await ask(killed, 'a', '2')).toBe(true);
  expect(await ask(killed.afterPowerLoss(0), 'b', '2')).toBe(true);
});

test('a torn last record is dropped, and damage before it is corruption', async () => {
  const { fs, decisions } = fresh();
  await decisions.commit('1', ['a']);
  await decisions.commit('2', ['b']);
  const text = readText(fs, PATH);
  createFile(fs, PATH, text.slice(0, -3));
  expect([await ask(fs, 'a', '1'), await ask(fs, 'b', '2')]).toEqual([true, false]);
  const damaged = text.replace('"a"', '"x"');
  createFile(fs, PATH, damaged);
  await expect(ask(fs, 'b', '2')).rejects.toMatchObject({ code: 'CORRUPTION' });
  expect([readText(fs, PATH), fs.openFileCount]).toEqual([damaged, 0]);
});

test.each([
  ['{"version":2}', 'UNSUPPORTED'],
  ['{"version":1,"committed":[1]}', 'CORRUPTION'],
  ['null', 'CORRUPTION'],
  ['{', 'CORRUPTION'],
])('the record %s is refused with %s', async (record, code) => {
  const { fs, decisions } = fresh();
  createFile(fs, PATH, logOf([Buffer.from(record)]).toString('latin1'));
  await expect(decisions.commit('1', ['a'])).rejects.toMatchObject({ code });
});

test('no failure, kill or power cut changes an answer', async () => {
  const counts = await checkDecisions(1);
  for (const what of ['kills', 'rewrites']) expect(counts[what], what).toBeGreaterThan(1);
});
