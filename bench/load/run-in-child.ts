import { fork } from 'node:child_process';
import { once } from 'node:events';
import type { HostConfig } from '../../config/host-config.js';
import { fromErrorData, ShardhostError } from '../../src/errors.js';
import type { Outcome, Reply, Request } from './messages.js';
import type { Progress } from './run.js';
import { scratchFolderFor, scratchHostConfig } from './scratch-host.js';
import type { Workload } from './workload.js';

export interface ChildOptions {
  readonly signal: AbortSignal;
  readonly wantsRecording: boolean;
  onProgress(progress: Progress): void;
  onNote(text: string): void;
}

/**
 * Runs the workload on a scratch host in a process of its own, so that its peak memory is its own, and so
 * that it can be ended at once with nothing left to write to its folder. Gives undefined if it was
 * interrupted before it could measure.
 */
export async function runInChild(
  workload: Workload,
  config: HostConfig | undefined,
  { signal, wantsRecording, onProgress, onNote }: ChildOptions,
): Promise<Outcome | undefined> {
  if (signal.aborted) return undefined;
  using folder = scratchFolderFor(config);
  const child = fork(new URL('./child.js', import.meta.url), {
    serialization: 'advanced',
    stdio: ['ignore', 2, 2, 'ipc'],
  });
  let outcome: Outcome | undefined;
  let error: ShardhostError | undefined;
  // If it cannot be sent the child has ended, which is dealt with below.
  const send = (request: Request): void => void child.send(request, () => {});
  // Its data is about to be removed, so an interrupted host need not save it.
  const stop = (): void => (outcome === undefined ? send({ kind: 'stop' }) : void child.kill('SIGKILL'));
  // A second Ctrl-C or a crash leaves this function without unwinding it.
  const abandon = (): void => {
    child.kill('SIGKILL');
    folder[Symbol.dispose]();
  };
  child.on('message', (reply: Reply) => {
    if (reply.kind === 'note') onNote(reply.text);
    else if (reply.kind === 'progress') onProgress(reply.progress);
    else if (reply.kind === 'error') error = fromErrorData(reply.error);
    else {
      outcome = reply.outcome;
      if (signal.aborted || outcome.result.failure !== null) stop();
    }
  });
  signal.addEventListener('abort', stop);
  process.once('exit', abandon);
  try {
    send({
      kind: 'run',
      order: { workload, host: scratchHostConfig(folder.path, workload, config), wantsRecording },
    });
    const [status, killer] = await once(child, 'close');
    if (signal.aborted || outcome?.result.failure) return outcome;
    if (error !== undefined) throw error;
    if (outcome !== undefined && status === 0) return outcome;
    const cause =
      killer === 'SIGKILL'
        ? 'SIGKILL, as when the machine runs out of memory'
        : (killer ?? `status ${status}`);
    throw new ShardhostError('WORKER_LOST', `the process that ran the load test ended with ${cause}`);
  } finally {
    signal.removeEventListener('abort', stop);
    process.off('exit', abandon);
  }
}
