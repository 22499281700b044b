import { formatNumber } from '../../bench/common/text-table.js';
import { BUILT_IN_WORKLOAD } from '../../bench/load/built-in.js';
import type { LoadResult } from '../../bench/load/result.js';
import { type Progress, runWorkload } from '../../bench/load/run.js';
import { scratchFolderFor, scratchHostConfig } from '../../bench/load/scratch-host.js';
import { formatSummary } from '../../bench/load/summary.js';
import { loadWorkload, type Workload } from '../../bench/load/workload.js';
import { type HostConfig, loadHostConfig } from '../../config/host-config.js';
import { openHost } from '../../shards/index.js';
import { EXIT_FAILED, EXIT_OK } from '../exit-status.js';
import { Interruption } from '../interruption.js';
import { ProgressBar } from '../progress-bar.js';

export interface LoadFlags {
  readonly config?: string;
  readonly json?: true;
}

function show(bar: ProgressBar, progress: Progress): void {
  if (progress.stage === 'preload')
    bar.update('Preloading', progress.fraction, `${formatNumber(progress.keys)} keys`);
  else bar.update('Running', progress.fraction, `${formatNumber(progress.operations)} operations`);
}

async function runOnScratchHost(
  workload: Workload,
  config: HostConfig | undefined,
  signal: AbortSignal,
): Promise<LoadResult> {
  using folder = scratchFolderFor(config);
  // A second Ctrl-C or a crash leaves this function without unwinding it.
  process.once('exit', () => folder[Symbol.dispose]());
  await using host = await openHost(scratchHostConfig(folder.path, workload, config));
  using bar = new ProgressBar(process.stderr);
  return await runWorkload(host, workload, { signal, onProgress: (progress) => show(bar, progress) });
}

/** Gives the exit status. */
export async function load(workloadFile: string | undefined, flags: LoadFlags): Promise<number> {
  const workload = await loadWorkload(workloadFile ?? BUILT_IN_WORKLOAD);
  const config = flags.config === undefined ? undefined : await loadHostConfig(flags.config);
  using interruption = new Interruption();
  const result = await runOnScratchHost(workload, config, interruption.signal);
  console.log(flags.json ? JSON.stringify(result, null, 2) : formatSummary(result));
  if (result.status === 'interrupted') return interruption.exitStatus;
  return result.status === 'passed' ? EXIT_OK : EXIT_FAILED;
}
