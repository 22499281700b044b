import { availableParallelism, cpus, tmpdir } from 'node:os';
import { Command, InvalidArgumentError } from 'commander';
import { messageOf } from '../../src/errors.js';
import { type Comparison, compare } from './comparison.js';
import { formatComparison } from './format-comparison.js';
import { type RunOutcome, type RunSettings, runInChild } from './run-in-child.js';
import { isStoreName, STORES, type StoreName } from './stores/catalog.js';
import { installPeers } from './stores/peer-package.js';
import type { Workload } from './workload.js';
import { parseWorkloads, WORKLOAD_NAMES } from './workloads/catalog.js';

const DEFAULT_WORKLOADS = 'one tenants 16 memory';
const DEFAULT_TIMEOUT_SECONDS = 180;
const STORE_NAMES = Object.keys(STORES).join(', ');

interface Flags {
  readonly runs: number;
  readonly stores?: StoreName[];
  readonly scale: number;
  readonly timeout?: number;
  readonly dir: string;
  readonly cpuProf?: string;
  readonly json?: true;
}

function parsePositive(text: string): number {
  const value = Number(text);
  if (!(value > 0 && Number.isFinite(value))) throw new InvalidArgumentError('Expected a number above 0.');
  return value;
}

function parseCount(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('Expected a whole number above 0.');
  return Number(text);
}

function parseStores(text: string): StoreName[] {
  const names = text.split(',');
  if (!names.every(isStoreName)) throw new InvalidArgumentError(`Choose from: ${STORE_NAMES}.`);
  return names;
}

function parseArguments(args: readonly string[]): { workloads: Workload[]; flags: Flags } {
  const command: Command = new Command('npm run bench --')
    .description('Compare shardhost with other stores.')
    .argument('[workload...]', `${WORKLOAD_NAMES} (default: ${DEFAULT_WORKLOADS})`)
    .option('--runs <count>', 'runs to take the median of', parseCount, 3)
    .option('--stores <names>', `some of ${STORE_NAMES}, with commas between`, parseStores)
    .option('--scale <factor>', 'multiply every count and duration', parsePositive, 1)
    .option(
      '--timeout <seconds>',
      `give up on a run after this long (default: ${DEFAULT_TIMEOUT_SECONDS}, more for tenfold)`,
      parseCount,
    )
    .option('--dir <folder>', 'where the temporary data goes', tmpdir())
    .option('--cpu-prof <folder>', "write each thread's CPU profile there")
    .option('--json', 'print one JSON document')
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
    .parse(args, { from: 'user' });
  try {
    return { workloads: parseWorkloads(command.args.join(' ') || DEFAULT_WORKLOADS), flags: command.opts() };
  } catch (error) {
    command.error(messageOf(error));
  }
}

/** The stores take turns, so that a slow spell of the machine does not fall on one of them. */
async function runAlternately(workload: Workload, flags: Flags, settings: RunSettings): Promise<Comparison> {
  const outcomes = new Map<StoreName, RunOutcome[]>(
    (flags.stores ?? workload.stores).map((store) => [store, []]),
  );
  for (let run = 1; run <= flags.runs; run++) {
    for (const [store, runs] of outcomes) {
      // A store that hangs every time would cost a whole time-out for each run.
      if (runs.at(0)?.status === 'timed out') continue;
      console.error(`${workload.name}: ${store}, run ${run} of ${flags.runs}`);
      runs.push(await runInChild(workload, store, settings));
    }
  }
  return compare(workload.name, outcomes);
}

/** A peer that hangs is a finding. Anything else that did not finish is a failure. */
function hasFailed({ outcomes }: Comparison): boolean {
  return (
    Object.values(outcomes).flat().includes('failed') || outcomes.shardhost?.includes('timed out') === true
  );
}

/** Gives the exit status. */
export async function runBenchCommand(args: readonly string[], signal: AbortSignal): Promise<number> {
  const { workloads, flags } = parseArguments(args);
  const stores = flags.stores ?? workloads.flatMap((workload) => workload.stores);
  if (stores.some((store) => store !== 'shardhost')) installPeers();

  const { runs, scale, dir } = flags;
  const machine = { cpu: cpus().at(0)?.model, cores: availableParallelism(), node: process.version };
  const comparisons: Comparison[] = [];
  for (const workload of workloads) {
    const timeoutMs = 1000 * (flags.timeout ?? workload.timeoutSeconds ?? DEFAULT_TIMEOUT_SECONDS);
    const settings: RunSettings = { scale, dir, signal, timeoutMs, profileDir: flags.cpuProf };
    const comparison = await runAlternately(workload, flags, settings);
    comparisons.push(comparison);
    if (!flags.json) console.log(`\n${formatComparison(comparison)}\n`);
  }

  if (flags.json) {
    console.log(JSON.stringify({ machine, runs, scale, workloads: comparisons }, null, 2));
  } else {
    console.log(
      `${machine.cpu}, ${machine.cores} cores, Node ${machine.node}; runs: ${runs}, scale: ${scale}.`,
    );
    console.log('Figures are medians. A ratio above 1 means that shardhost beats the better peer.');
    if (stores.includes('lmdb'))
      console.log('lmdb has no budget or compression, and is not counted as a peer.');
  }
  return comparisons.some(hasFailed) ? 1 : 0;
}
