import { resolve } from 'node:path';
import { formatNumber } from '../../bench/common/text-table.js';
import { formatComparison } from '../../bench/load/comparison.js';
import type { Outcome } from '../../bench/load/messages.js';
import { DEFAULT_PRESET, findWorkload, PRESETS, presetNamed } from '../../bench/load/presets.js';
import { overallStatus } from '../../bench/load/result.js';
import type { Progress } from '../../bench/load/run.js';
import { runInChild } from '../../bench/load/run-in-child.js';
import { checkFit } from '../../bench/load/scratch-host.js';
import { formatSummary } from '../../bench/load/summary.js';
import { printable } from '../../bench/load/wording.js';
import { type Overrides, overridden, type Workload } from '../../bench/load/workload.js';
import { type HostConfig, loadHostConfig } from '../../config/host-config.js';
import { messageOf, systemCode } from '../../src/errors.js';
import { EXIT_FAILED, EXIT_OK } from '../exit-status.js';
import { UsageError } from '../failure.js';
import type { Invocation } from '../invocation.js';
import { ProgressBar } from '../progress-bar.js';
import { ReplacementFile } from '../replacement-file.js';

export interface LoadFlags extends Overrides {
  readonly config?: readonly string[];
  readonly report?: string;
  readonly listPresets?: true;
  readonly printPreset?: string;
}

interface Candidate {
  readonly name: string;
  readonly config: HostConfig | undefined;
}

type NamedOutcome = Outcome & { readonly name: string };

async function showPresets(run: Invocation, { printPreset }: LoadFlags): Promise<void> {
  if (printPreset !== undefined)
    return run.output.line(JSON.stringify(presetNamed(printPreset).workload, null, 2));
  const presets = [...PRESETS].map(([name, { description }]) => ({ name, description }));
  const width = Math.max(...presets.map(({ name }) => name.length));
  await run.result(
    { presets },
    presets.map(({ name, description }) => `${name.padEnd(width)}   ${description}`).join('\n'),
  );
}

async function candidatesFor(
  workload: Workload,
  workloadName: string,
  files: readonly string[],
): Promise<Candidate[]> {
  if (files.length > 2)
    throw new UsageError(`--config is given ${files.length} times; expected one, or two to compare`);
  if (files.length === 0) {
    checkFit(workload, undefined, `${workloadName} without --config`);
    return [{ name: 'built-in limits', config: undefined }];
  }
  const candidates: Candidate[] = [];
  for (const file of files) {
    const config = await loadHostConfig(file);
    checkFit(workload, config, `${workloadName} with ${file}`);
    candidates.push({ name: candidates[0]?.name === file ? `${file} again` : file, config });
  }
  return candidates;
}

/** So that a long run does not end in a report that cannot be written. */
async function checkReportPath(path: string, inputs: readonly string[]): Promise<void> {
  if (path === '') throw new UsageError('--report is empty; expected the name of a file');
  if (inputs.some((input) => resolve(input) === resolve(path)))
    throw new UsageError(`--report would overwrite ${path}, which this run reads`);
  await using _trial = await ReplacementFile.open(path).catch((error) => {
    throw new UsageError(`--report: ${messageOf(error)}`);
  });
}

async function writeReport(
  path: string,
  name: string,
  workload: Workload,
  outcomes: readonly NamedOutcome[],
): Promise<void> {
  const { reportPage } = await import('../../bench/load/report.js');
  const runs = outcomes.flatMap(({ recording, ...rest }) =>
    recording === undefined ? [] : { ...rest, recording },
  );
  await using file = await ReplacementFile.open(path);
  await file.write(reportPage(name, workload, runs));
  await file.commit();
}

function show(bar: ProgressBar, progress: Progress): void {
  if (progress.stage === 'preload') {
    bar.update('Preloading', progress.fraction, `${formatNumber(progress.keys)} keys`);
    return;
  }
  const phase = progress.phase === null ? '' : ` (${printable(progress.phase)})`;
  bar.update('Running', progress.fraction, `${formatNumber(progress.operations)} operations${phase}`);
}

/** One after the other, so that they do not compete. After an interruption the rest are left out. */
async function runEach(
  run: Invocation,
  workload: Workload,
  candidates: readonly Candidate[],
  wantsRecording: boolean,
): Promise<NamedOutcome[]> {
  const outcomes: NamedOutcome[] = [];
  for (const [index, { name, config }] of candidates.entries()) {
    if (run.signal.aborted) break;
    if (candidates.length > 1) run.note(`run ${index + 1} of ${candidates.length}, with ${name}`);
    for (const warning of config?.warnings ?? []) run.note(`warning: ${warning}`);
    using bar = new ProgressBar(run.streams.stderr);
    const outcome = await runInChild(workload, config, {
      signal: run.signal,
      wantsRecording,
      onProgress: (progress) => show(bar, progress),
      onNote: (text) => run.note(text),
    });
    if (outcome !== undefined) outcomes.push({ ...outcome, name });
  }
  return outcomes;
}

async function print(
  run: Invocation,
  outcomes: readonly NamedOutcome[],
  isComparison: boolean,
): Promise<void> {
  const [first, second] = outcomes;
  const text = outcomes.length > 1 ? formatComparison(first, second) : formatSummary(first.result);
  const status = overallStatus(outcomes.map(({ result }) => result));
  const comparison = {
    status: status === 'passed' && outcomes.length < 2 ? 'interrupted' : status,
    runs: outcomes.map(({ name, result }) => ({ config: name, ...result })),
  };
  await run.result(isComparison ? comparison : first.result, text).catch((error) => {
    // A reader that has left must not cost the report, or turn a failed run into a success.
    if (systemCode(error) !== 'EPIPE') throw error;
  });
}

/** Gives the exit status. */
export async function load(run: Invocation, argument: string | undefined, flags: LoadFlags): Promise<number> {
  if (flags.listPresets || flags.printPreset !== undefined) {
    if (argument !== undefined)
      throw new UsageError('--list-presets and --print-preset run nothing, so they take no workload');
    await showPresets(run, flags);
    return EXIT_OK;
  }
  const { config: files = [], report } = flags;
  const name = argument ?? DEFAULT_PRESET;
  const workload = overridden(await findWorkload(argument), flags);
  const candidates = await candidatesFor(workload, name, files);
  if (report !== undefined) await checkReportPath(report, [...files, name]);

  const outcomes = await runEach(run, workload, candidates, report !== undefined);
  if (outcomes.length === 0) {
    run.note('interrupted before anything was measured');
    return EXIT_FAILED;
  }
  await print(run, outcomes, candidates.length > 1);
  if (report !== undefined) {
    await writeReport(report, name, workload, outcomes);
    run.note(`wrote the report to ${report}`);
  }
  return outcomes.every(({ result }) => result.status === 'passed') ? EXIT_OK : EXIT_FAILED;
}
