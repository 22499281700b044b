import { existsSync, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { Command, InvalidArgumentError, Option } from 'commander';
import { ScratchFolder } from '../common/scratch-folder.js';
import { formatNumber, formatTable } from '../common/text-table.js';
import { runTrial, STORED_ENTRY_BYTES, type Trial, type TrialResult } from './overwrite-trial.js';

// Write amplification, space overhead and reads per get of each compaction style, in the shape of the
// tables in "Evolution of Development Priorities in Key-value Stores" (FAST'21). See docs/compaction.md.

const KEYS = 400_000;
const GETS_PER_BURST = 50;
/** Two trials run at once, and a universal one can take three times its data, with trash on top. */
const PEAK_BYTES_PER_KEY = 10 * STORED_ENTRY_BYTES;
const MEMORY_FOLDER = '/dev/shm';

interface Style {
  readonly name: string;
  readonly compaction: Trial['compaction'];
  readonly bloomBitsPerKey: number;
  /** See `Trial`. A leveled tree keeps its shape, but a universal one goes through a cycle in each pass. */
  readonly passes: readonly [withFilter: number, without: number];
  /** The paper's figures, in the order of the columns. Its ranges are over five sizes of database. */
  readonly paper: readonly string[];
}

const STYLES: readonly Style[] = [
  {
    name: 'dynamic',
    compaction: { style: 'leveled' },
    bloomBitsPerKey: 10,
    passes: [1, 0.25],
    paper: ['16.07', '9.8%', '9.5%; 11.8-12.7%', '0.99', '1.7'],
  },
  {
    name: 'static',
    compaction: { style: 'leveled', dynamicLevels: false },
    bloomBitsPerKey: 10,
    passes: [1, 0.25],
    paper: ['', '', '12.2-25.6%', '', ''],
  },
  {
    name: 'universal',
    compaction: { style: 'universal' },
    bloomBitsPerKey: 10,
    passes: [3, 3],
    paper: ['4.8', '94.4%', '45.5%', '1.03', '3.39'],
  },
  {
    name: 'fifo',
    compaction: { style: 'fifo' },
    bloomBitsPerKey: 20,
    passes: [1, 0.25],
    paper: ['2.14', '', '', '1.16', '528'],
  },
  // Beside this target, the flushes are small enough to be merged.
  {
    name: 'fifo-merging',
    compaction: { style: 'fifo', targetFileSize: '1MiB' },
    bloomBitsPerKey: 20,
    passes: [1, 0.25],
    paper: [],
  },
];

const HEADINGS = [
  'style',
  'write amp',
  'max overhead',
  'mean overhead',
  'reads/get',
  'without filter',
  'runs',
  'data',
];

function parseScale(text: string): number {
  const scale = Number(text);
  if (!(scale >= 0.5 && scale <= 100)) throw new InvalidArgumentError('expected a number from 0.5 to 100');
  return scale;
}

/** The figures are counts, so syncs would only make the run longer. */
function fastestFolder(neededBytes: number): string {
  if (!existsSync(MEMORY_FOLDER)) return tmpdir();
  const { bavail, bsize } = statfsSync(MEMORY_FOLDER);
  return bavail * bsize >= 2 * neededBytes ? MEMORY_FOLDER : tmpdir();
}

function percent(share: number): string {
  return `${(100 * share).toFixed(1)}%`;
}

async function inScratchFolder(parent: string, trial: Trial): Promise<TrialResult> {
  using folder = new ScratchFolder(parent, 'shardhost-styles-');
  return await runTrial(folder.path, trial);
}

async function rowsOf(style: Style, keys: number, parent: string): Promise<string[][]> {
  const { name, compaction, bloomBitsPerKey, passes, paper } = style;
  const isFifo = compaction.style === 'fifo';
  const trial = { keys, compaction, bloomBitsPerKey, getsPerBurst: GETS_PER_BURST, passes: passes[0] };
  // Without filters, one get under FIFO reads hundreds of blocks.
  const bare = {
    ...trial,
    bloomBitsPerKey: 0,
    getsPerBurst: GETS_PER_BURST / (isFifo ? 10 : 1),
    passes: passes[1],
  };
  const outcomes = await Promise.allSettled([inScratchFolder(parent, trial), inScratchFolder(parent, bare)]);
  const [filtered, unfiltered] = outcomes.map((outcome) => {
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  });
  const overheads = [filtered.maxOverhead, filtered.meanOverhead].map((share) =>
    isFifo ? '' : percent(share),
  );
  const ours = [
    name,
    formatNumber(filtered.writeAmplification),
    ...overheads,
    ...[filtered.readsPerGet, unfiltered.readsPerGet, filtered.meanRuns].map(formatNumber),
    `${formatNumber(filtered.compactedBytes / 2 ** 20)} MiB`,
  ];
  return paper.length === 0 ? [ours] : [ours, ['  paper', ...paper, '', '']];
}

const { scale, dir, style } = new Command('compaction-styles')
  .description('Measures each compaction style under random overwrites.')
  .option('--scale <factor>', `multiplies the ${formatNumber(KEYS)} keys`, parseScale, 1)
  .option('--dir <folder>', `where to put the data (default: ${MEMORY_FOLDER} if it has room)`)
  .addOption(new Option('--style <name>', 'only this one').choices(STYLES.map(({ name }) => name)))
  .parse()
  .opts<{ scale: number; dir?: string; style?: string }>();

const keys = Math.round(KEYS * scale);
const parent = dir ?? fastestFolder(keys * PEAK_BYTES_PER_KEY);
const rows = [HEADINGS];
for (const chosen of STYLES.filter(({ name }) => style === undefined || name === style)) {
  console.error(`measuring ${chosen.name}`);
  rows.push(...(await rowsOf(chosen, keys, parent)));
}
console.log(formatTable(rows));
