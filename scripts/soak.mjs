// Runs the seeded checks of test/support/checks/ with fresh seeds, for a given time.
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { FUZZERS } from '../test/fuzz/fuzzers.js';
import { checkAcrossShards } from '../test/support/checks/across-shards.js';
import { checkCatalogPowerLoss } from '../test/support/checks/catalog-power-loss.js';
import { checkDamage, checkOlderLogDamage } from '../test/support/checks/damage.js';
import { checkDecisions } from '../test/support/checks/decisions.js';
import { checkIoErrors } from '../test/support/checks/io-errors.js';
import { checkKills } from '../test/support/checks/kills.js';
import { checkPowerLoss } from '../test/support/checks/power-loss.js';

/** A check takes a seed, draws its options from it, and rejects or resolves with `{ what: count }`. */
const CHECKS = {
  'power-loss': (seed) =>
    checkPowerLoss(
      seed,
      seed % 2 === 0
        ? { writes: [8, 16, 40][seed % 3], killShare: 1 }
        : { features: true, writes: [6, 12, 24][seed % 3], cutShare: 0.1, killShare: 0.5 },
    ),
  'io-errors': (seed) =>
    checkIoErrors(seed, { features: seed % 2 === 1, positions: seed % 2 === 1 ? 8 : 25 }),
  'across-shards': (seed) => checkAcrossShards(seed, { faultShare: 0.2 }),
  decisions: (seed) => checkDecisions(seed),
  damage: async (seed) => ({ ...(await checkDamage(seed)), ...(await checkOlderLogDamage(seed)) }),
  catalog: (seed) => checkCatalogPowerLoss(seed),
  kills: (seed) => checkKills(seed),
  parsers: async (seed) => {
    const counts = {};
    for (const [name, fuzz] of Object.entries(FUZZERS)) {
      const { read, refused } = await fuzz(seed);
      counts[`mutations by ${name}`] = read + refused;
    }
    return counts;
  },
};

const USAGE = `Usage: npm run soak -- TIME [--seed N] [--only NAME]

  TIME         Such as 90s, 20m or 2h. Each check runs at least once, so 0s is one round.
  --seed N     The first seed of each check. Later runs count up from it.
  --only NAME  One of: ${Object.keys(CHECKS).join(', ')}.`;
const UNIT_MS = { s: 1000, m: 60_000, h: 3_600_000 };
const REPORT_MS = 60_000;

function readArguments() {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: { seed: { type: 'string' }, only: { type: 'string' } },
  });
  const time = /^(\d+(?:\.\d+)?)([smh])$/.exec(positionals.join(' '));
  if (time === null) throw new Error('Give one time to run for.');
  if (!/^\d{1,15}$/.test(values.seed ?? '0')) throw new Error('A seed is a whole number.');
  if (values.only !== undefined && !Object.hasOwn(CHECKS, values.only))
    throw new Error(`There is no check named ${values.only}.`);
  return {
    durationMs: Number(time[1]) * UNIT_MS[time[2]],
    firstSeed: Number(values.seed ?? randomInt(2 ** 31)),
    names: values.only === undefined ? Object.keys(CHECKS) : [values.only],
  };
}

function printCoverage(tallies) {
  for (const { name, runs, spentMs, counts } of tallies) {
    console.log(`\n${name}: ${runs} seeds in ${Math.round(spentMs / 1000)} s`);
    for (const what of Object.keys(counts).sort())
      console.log(`${counts[what].toLocaleString('en-US').padStart(12)}  ${what}`);
  }
}

async function soak({ durationMs, firstSeed, names }) {
  const tallies = names.map((name) => ({ name, runs: 0, spentMs: 0, counts: {} }));
  let repeat;
  // This also covers an error that nothing catches, and a promise that never settles.
  process.on('exit', () => {
    printCoverage(tallies);
    if (repeat === undefined) console.log('\nNo failures.');
    else console.error(`\n${repeat}`);
  });
  console.log(`Soaking ${names.join(', ')} from seed ${firstSeed}`);
  const startMs = performance.now();
  for (let reportMs = REPORT_MS; ; ) {
    const next = tallies.reduce((a, b) => (b.spentMs < a.spentMs ? b : a));
    const elapsedMs = performance.now() - startMs;
    if (elapsedMs >= durationMs && next.runs > 0) return;
    if (elapsedMs >= reportMs) {
      reportMs += REPORT_MS;
      console.log(
        `${Math.round(elapsedMs / 1000)} s: ${tallies.reduce((sum, { runs }) => sum + runs, 0)} runs`,
      );
    }
    const seed = firstSeed + next.runs;
    repeat = `${next.name} failed with seed ${seed}. To repeat it:\n  npm run soak -- 0s --seed ${seed} --only ${next.name}`;
    const counts = await CHECKS[next.name](seed);
    repeat = undefined;
    next.runs++;
    next.spentMs += performance.now() - startMs - elapsedMs;
    for (const [what, count] of Object.entries(counts ?? {}))
      next.counts[what] = (next.counts[what] ?? 0) + count;
  }
}

let request;
try {
  request = readArguments();
} catch (error) {
  console.error(`${error.message}\n\n${USAGE}`);
  process.exit(2);
}
await soak(request);
