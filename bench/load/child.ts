// The process that runs one load test. `run-in-child.ts` starts it.

import { rmSync } from 'node:fs';
import { type Host, openHost } from '../../shards/index.js';
import { systemCode, toErrorData } from '../../src/errors.js';
import { CpuProbe } from './cpu-meter.js';
import type { Order, Reply, Request } from './messages.js';
import { type Recording, runWorkload } from './run.js';

const stopping = new AbortController();

/** Resolves once the message has left, or could not. */
function reply(message: Reply): Promise<void> {
  return new Promise((resolve) => process.send?.(message, undefined, undefined, () => resolve()));
}

/** The host whose config this is may be running, and then has the monitor's port. */
async function openScratchHost(config: Order['host']): Promise<Host> {
  try {
    return await openHost(config);
  } catch (error) {
    if (systemCode((error as Error).cause) !== 'EADDRINUSE') throw error;
    await reply({
      kind: 'note',
      text: `port ${config.monitor?.port} is in use, so the monitor takes another`,
    });
    return openHost({ ...config, monitor: { port: 0 } });
  }
}

async function run({ workload, host: config, wantsRecording }: Order): Promise<void> {
  using cpuProbe = new CpuProbe();
  await using host = await openScratchHost(config);
  const { monitorUrl } = host;
  if (monitorUrl !== undefined) await reply({ kind: 'note', text: `watch the run at ${monitorUrl}` });
  let recording: Recording | undefined;
  const keep = (made: Recording): void => {
    recording = made;
  };
  const result = await runWorkload(host, workload, {
    signal: stopping.signal,
    shards: new Map(Object.entries(config.shards)),
    cpuProbe,
    onProgress: (progress) => void reply({ kind: 'progress', progress }),
    onRecording: wantsRecording ? keep : undefined,
  });
  await reply({ kind: 'measured', outcome: { result, recording } });
}

async function serve(order: Order): Promise<void> {
  try {
    await run(order);
  } catch (error) {
    // Anything without a code is our bug, and its stack is wanted.
    if (systemCode(error) === undefined) throw error;
    await reply({ kind: 'error', error: toErrorData(error) });
  }
  // The command was killed, and cannot tidy up.
  if (!process.connected) rmSync(order.host.dir, { recursive: true, force: true });
  process.exit();
}

// A terminal signals the command too, which decides what happens.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});
process.on('disconnect', () => stopping.abort());
process.on('message', (request: Request) => {
  if (request.kind === 'stop') stopping.abort();
  else void serve(request.order);
});
