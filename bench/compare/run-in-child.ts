import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join, resolve } from 'node:path';
import { ScratchFolder } from '../common/scratch-folder.js';
import type { Figure } from './figure.js';
import type { RunRequest } from './run-request.js';
import type { StoreName } from './stores/catalog.js';
import type { Workload } from './workload.js';

export type RunOutcome =
  | { readonly status: 'finished'; readonly figures: readonly Figure[] }
  | { readonly status: 'timed out' | 'failed' };

export interface RunSettings {
  readonly scale: number;
  readonly timeoutMs: number;
  /** Where the temporary data goes. */
  readonly dir: string;
  /** Where CPU profiles go, if they are wanted. */
  readonly profileDir: string | undefined;
  readonly signal: AbortSignal;
}

function profileFlags(profileDir: string | undefined, { workload, store }: RunRequest): string[] {
  if (profileDir === undefined) return [];
  return [
    '--cpu-prof',
    `--cpu-prof-dir=${resolve(join(profileDir, `${workload.replace(' ', '-')}-${store}`))}`,
  ];
}

/** Every store syncs on Node's thread pool, whose four threads would keep most shards waiting. */
function environmentFor({ syncsPuts, shardCount }: Workload): NodeJS.ProcessEnv {
  if (!syncsPuts) return process.env;
  return { UV_THREADPOOL_SIZE: String(shardCount), ...process.env };
}

/** A run that fails prints its own error. Once `signal` is aborted this rejects, leaving no data behind. */
export async function runInChild(
  workload: Workload,
  store: StoreName,
  settings: RunSettings,
): Promise<RunOutcome> {
  using folder = new ScratchFolder(settings.dir, 'shardhost-bench-');
  const request: RunRequest = { workload: workload.name, store, scale: settings.scale, dir: folder.path };
  const child = fork(new URL('./child.js', import.meta.url), [JSON.stringify(request)], {
    execArgv: profileFlags(settings.profileDir, request),
    env: environmentFor(workload),
    // Standard output is kept for the results.
    stdio: ['ignore', 2, 2, 'ipc'],
    timeout: settings.timeoutMs,
    killSignal: 'SIGKILL',
  });
  let figures: Figure[] | undefined;
  child.on('message', (message) => {
    figures = message as Figure[];
  });
  const kill = (): boolean => child.kill('SIGKILL');
  settings.signal.addEventListener('abort', kill);
  const [exitCode] = await once(child, 'close');
  settings.signal.removeEventListener('abort', kill);
  settings.signal.throwIfAborted();

  if (exitCode === 0 && figures !== undefined) return { status: 'finished', figures };
  return { status: child.killed ? 'timed out' : 'failed' };
}
