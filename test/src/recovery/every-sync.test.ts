import { readdirSync, readFileSync } from 'node:fs';
import { afterEach, expect, test } from 'vitest';
import { WriteAheadLog } from '../../../dist/src/wal/write-ahead-log.js';
import { checkCheckpoint } from '../../support/checks/checkpoint-power-loss.js';
import { checkDamage } from '../../support/checks/damage.js';
import { checkDecisions } from '../../support/checks/decisions.js';
import { checkPowerLoss } from '../../support/checks/power-loss.js';

const DIST = new URL('../../../dist/', import.meta.url);
const DECISIONS = 'shards/coordinator/decisions.js';
const SYNC_CALL = /\bsyncDirectory\(|\.sync\(\)|\.syncCarried\(/;
/** Functions that sync on behalf of several callers, each of which counts as a site. */
const SHARED = {
  'src/io/files.js': ['syncName'],
  'src/manifest/manifest.js': ['write'],
  [DECISIONS]: ['append'],
};
/** The syncs that one family with puts and deletes does not need. */
const NEEDS_FEATURES = /options-file|flusher.* wal\.sync|writer.* await wal\.sync\(\);$/;
const CUTS_AFTER_SYNC = 8;

const files = readdirSync(new URL('src/', DIST), { recursive: true })
  .map((file) => `src/${file.replaceAll('\\', '/')}`)
  .filter((file) => file.endsWith('.js') && !/^src\/io\/.*-file-system\.js$/.test(file));
const sites = [...files, DECISIONS].flatMap((file) => {
  const shared = new RegExp(`await (this\\.)?(${['writeSyncedFile', ...(SHARED[file] ?? [])].join('|')})\\(`);
  return readFileSync(new URL(file, DIST), 'utf8')
    .split('\n')
    .flatMap((line, index) =>
      SYNC_CALL.test(line) || shared.test(line) ? [[`${file}:${index + 1}`, line.trim()]] : [],
    );
});

function checkFor(site) {
  if (site.startsWith('src/repair/')) return checkDamage;
  if (site.startsWith('src/checkpoint/')) return checkCheckpoint;
  return site.startsWith(DECISIONS) ? checkDecisions : checkPowerLoss;
}

function isCalledFrom(site) {
  return new Error().stack.replaceAll('\\', '/').includes(`/dist/${site}:`);
}

const { sync, syncCarried } = WriteAheadLog.prototype;
afterEach(() => {
  Object.assign(WriteAheadLog.prototype, { sync, syncCarried });
});

/** The log syncs in a later step, when the stack no longer shows who asked. */
function skipLogSyncs(isSkipped) {
  for (const method of [sync, syncCarried]) {
    WriteAheadLog.prototype[method.name] = function (...args) {
      return isSkipped() ? Promise.resolve() : method.apply(this, args);
    };
  }
}

/** The first seeds cut only soon after a sync that `isIgnored` picks, which is quick and mostly enough. */
async function expectFailure(isIgnored, { features, check = checkPowerLoss }) {
  let ignored = 0;
  let cutsLeft = 0;
  const ignoreSync = (operation) => {
    if (!isIgnored(operation)) return false;
    ignored++;
    cutsLeft = CUTS_AFTER_SYNC;
    return true;
  };
  skipLogSyncs(() => ignoreSync({}));
  const checkSeeds = async () => {
    for (let seed = 1; seed <= 8; seed++) {
      const isArmed = () => cutsLeft-- > 0 || seed > 4;
      await check(seed, { wal: 'buffered', features, writes: 8, killShare: 0, ignoreSync, isArmed });
    }
  };
  await expect(checkSeeds()).rejects.toThrow(/^(power cuts|kills), |after a salvage and a power cut/);
  expect(ignored).toBeGreaterThan(0);
}

test('the search finds the syncs', () => {
  expect(sites.length).toBeGreaterThan(28);
});

test.each(sites)('without the sync at %s, the power-loss check fails', (site, line) =>
  expectFailure(() => isCalledFrom(site), {
    features: NEEDS_FEATURES.test(`${site} ${line}`),
    check: checkFor(site),
  }),
);

test("without a flush's sync of a separate log folder, the power-loss check fails", () => {
  const [site] = sites.find(([, line]) => line.includes('syncDirectory(wal.directory)'));
  return expectFailure(({ path }) => path?.endsWith('.logs') && isCalledFrom(site), { features: true });
});
