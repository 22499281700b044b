import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { checkPowerLoss } from '../../support/checks/power-loss.js';

const SOURCE = new URL('../../../dist/src/', import.meta.url);
const SYNC_CALL = /\bsyncDirectory\(|(?<!wal)\.sync\(\)/;
/** Functions that sync on behalf of several callers, each of which counts as a site. */
const SHARED = { 'io/files.js': ['writeSyncedFile', 'syncName'], 'manifest/manifest.js': ['write'] };

function linesMatching(pattern, file) {
  const lines = readFileSync(new URL(file, SOURCE), 'utf8').split('\n');
  return lines.flatMap((line, index) => (pattern.test(line) ? `${file}:${index + 1}` : []));
}

const files = readdirSync(SOURCE, { recursive: true })
  .map((file) => file.replaceAll('\\', '/'))
  .filter((file) => file.endsWith('.js') && !/^io\/.*-file-system\.js$/.test(file));
const callOfShared = (file) =>
  file in SHARED
    ? new RegExp(`await (this\\.)?(writeSyncedFile|${SHARED[file].join('|')})\\(`)
    : /await writeSyncedFile\(/;
const sites = files.flatMap((file) => [
  ...linesMatching(SYNC_CALL, file),
  ...linesMatching(callOfShared(file), file),
]);

function isCalledFrom(site) {
  return new Error().stack.replaceAll('\\', '/').includes(`/dist/src/${site}:`);
}

test('the search finds the syncs', () => {
  expect(sites.length).toBeGreaterThan(15);
});

test.each(sites)('without the sync at %s, the power-loss check fails', async (site) => {
  let ignored = 0;
  const ignoreSync = () => isCalledFrom(site) && ++ignored > 0;
  const checkSeeds = async () => {
    for (let seed = 1; seed <= 4; seed++)
      await checkPowerLoss(seed, { wal: 'buffered', writes: 8, killShare: 0, ignoreSync });
  };
  await expect(checkSeeds()).rejects.toThrow(/^(power cuts|kills), /);
  expect(ignored).toBeGreaterThan(0);
});
