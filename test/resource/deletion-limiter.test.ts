import { expect, test } from 'vitest';
import { DeletionLimiter, measure } from '../../dist/resource/deletion-limiter.js';
import { Field, HOST, Tally } from '../../dist/resource/ledger.js';
import { ledgerOf } from '../support/ledgers.js';
import { ManualClock } from '../support/manual-clock.js';
import { SimulatedFileSystem, systemError } from '../support/simulated-file-system.js';

const RATE = 100_000;

function deleter(...rows) {
  const [fs, ledger, clock, warnings] = [
    new SimulatedFileSystem({ pageBytes: 65_536 }),
    ledgerOf(...rows),
    new ManualClock(),
    [],
  ];
  const limiter = new DeletionLimiter(fs, ledger, clock, (warning) => warnings.push(warning));
  const write = (path, bytes) => {
    const file = fs.open(path, 'create');
    file.truncate(bytes);
    file.close();
  };
  const discard = (path, owner) => {
    ledger.count(owner, Tally.trashBytes, measure(fs, path));
    limiter.add(path, owner, measure(fs, path));
  };
  return { fs, ledger, clock, limiter, warnings, write, discard };
}

test('a large file shrinks in steps at the rate, also after the rate changes', () => {
  const { fs, ledger, clock, write, discard } = deleter({ deletionRate: RATE }, {});
  write('/large', 20 * RATE);
  discard('/large', 1);
  clock.advance(5000);
  expect(fs.stat('/large').size / RATE).toBeCloseTo(15, 0);
  expect(ledger.tally(1, Tally.trashBytes)).toBe(fs.stat('/large').size);
  ledger.set(HOST, Field.deletionRate, 2 * RATE);
  clock.advance(5000);
  expect(fs.stat('/large').size / RATE).toBeCloseTo(5, 0);
  clock.advance(3000);
  expect([
    fs.list('/'),
    ledger.tally(HOST, Tally.trashBytes),
    ledger.get(HOST, Field.deletedBytes),
    clock.timerCount,
  ]).toEqual([[], 0, 20 * RATE, 0]);
});

test("a slow group's trash does not hold up the others', and a folder goes with all that is in it", () => {
  const { fs, clock, write, discard } = deleter(
    { deletionRate: RATE },
    { isGroup: 1, deletionRate: RATE / 10 },
    { parent: 1 },
    {},
  );
  write('/slow', 5 * RATE);
  for (const folder of ['/dropped', '/dropped/lost']) {
    fs.makeDirectory(folder);
    write(`${folder}/file`, 2 * RATE);
  }
  discard('/slow', 2);
  discard('/dropped', 3);
  clock.advance(5000);
  expect(fs.list('/')).toEqual(['slow']);
  expect(fs.stat('/slow').size / RATE).toBeCloseTo(4.5, 0.7);
});

test('deletion speeds up as space runs short, and when the device is full', () => {
  const leftAfterASecond = (diskLimit, isDeviceFull) => {
    const { ledger, clock, limiter, write, discard } = deleter({ deletionRate: RATE / 100, diskLimit }, {});
    write('/trash', 10 * RATE);
    ledger.count(1, Tally.liveBytes, 50 * RATE);
    discard('/trash', 1);
    if (isDeviceFull) limiter.hurry();
    clock.advance(1000);
    return Math.round(ledger.tally(HOST, Tally.trashBytes) / RATE);
  };
  expect([
    leftAfterASecond(200 * RATE),
    leftAfterASecond(100 * RATE),
    leftAfterASecond(65 * RATE),
    leftAfterASecond(200 * RATE, true),
  ]).toEqual([10, 7, 0, 0]);
});

test('a file that cannot be deleted is reported, counts as live so that no writer waits for it, and is tried again', () => {
  const { fs, ledger, clock, warnings, write, discard } = deleter({ deletionRate: RATE }, {});
  for (const path of ['/stuck', '/next']) {
    write(path, 100);
    discard(path, 1);
  }
  fs.onOperation = ({ kind, path }) => {
    if (kind === 'remove' && path === '/stuck') throw systemError('EIO', path);
  };
  clock.advance(1000);
  expect([
    fs.list('/'),
    warnings.length,
    ledger.tally(HOST, Tally.trashBytes),
    ledger.tally(HOST, Tally.liveBytes),
  ]).toEqual([['stuck'], 1, 0, 100]);
  fs.onOperation = undefined;
  clock.advance(10_000);
  expect([fs.list('/'), ledger.tally(HOST, Tally.trashBytes)]).toEqual([[], 0]);
});
