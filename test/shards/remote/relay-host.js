// One of two host processes that pass the shard "s" between them. It writes whenever it can, and prints
// each acknowledged write. The same module is its injected platform, which kills it at a chosen step.
import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread } from 'node:worker_threads';

/** The requests to the remote thread after which something may have changed. `progress` is within a copy. */
export const STEPS = [
  'progress',
  'upload',
  'publish',
  'writeStanding',
  'replaceOwner',
  'dropClaim',
  'assemble',
  'install',
];
const STEP = 0;
const COUNTDOWN = 1;

export async function wrapPlatform(platform, trap, role) {
  if (role !== 'remote') return platform;
  const reached = (step) => {
    if (STEPS[trap[STEP]] === step && Atomics.sub(trap, COUNTDOWN, 1) === 1)
      process.kill(process.pid, 'SIGKILL');
  };
  const { RemoteServer } = await import('../../../dist/shards/remote/thread/remote-server.js');
  const { Transfer } = await import('../../../dist/shards/remote/thread/transfer.js');
  for (const step of STEPS) {
    const [{ prototype }, method] = step === 'progress' ? [Transfer, 'pace'] : [RemoteServer, step];
    const original = prototype[method];
    prototype[method] = function (...args) {
      return original.apply(this, args).finally(() => reached(step));
    };
  }
  return platform;
}

/** Each write takes the next number, so two writers would both take one. */
async function writeForever(host, tag) {
  for (;;) {
    try {
      const shard = host.shard('s');
      const number = String(Number((await shard.get('count')) ?? 0) + 1);
      const keys = Array.from({ length: 8 }, (_, index) => `${number}/${index}`);
      await Promise.all([
        shard.put('count', number),
        ...keys.map((key) => shard.put(key, tag).then(() => writeSync(1, `${key}\n`))),
      ]);
    } catch (error) {
      if (error.code !== 'FENCED' && error.code !== 'SHARD_NOT_FOUND') throw error;
      await sleep(10);
    }
    await sleep(4);
  }
}

if (isMainThread && process.argv[2] === 'serve') {
  const { openHostWith } = await import('../../../dist/shards/api/host.js');
  const [tag, config] = process.argv.slice(3);
  const trap = new Int32Array(new SharedArrayBuffer(8));
  const host = await openHostWith(JSON.parse(config), { module: import.meta.url, data: trap });
  process.on('disconnect', () => process.exit());
  process.on('message', async ({ method, step, count = 0 }) => {
    trap.set([STEPS.indexOf(step), count]);
    try {
      const result = method === 'read' ? await host.shard('s').iterator().all() : await host[method]('s');
      process.send({ result });
    } catch ({ code, message }) {
      process.send({ error: `${code}: ${message}` });
    }
  });
  process.send({});
  await writeForever(host, tag);
}
