import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { newFolder, until } from '../../support/hosts.js';

/** A step of relay-host.js, and the how-manieth time that it is reached. */
type Kill = readonly [step: string, count: number];

/** In each move, the releaser is killed at the one and the adopter at the other. */
export const EVERY_STEP: readonly (readonly [Kill, Kill])[] = [
  [
    ['progress', 2],
    ['progress', 2],
  ],
  [
    ['upload', 1],
    ['assemble', 1],
  ],
  [
    ['publish', 1],
    ['writeStanding', 1],
  ],
  [
    ['writeStanding', 1],
    ['replaceOwner', 1],
  ],
  [
    ['replaceOwner', 1],
    ['install', 1],
  ],
  [
    ['writeStanding', 2],
    ['replaceOwner', 2],
  ],
  [
    ['dropClaim', 1],
    ['writeStanding', 2],
  ],
];

function hostProcess(tag: string, config, acknowledged: [key: string, tag: string][]) {
  const script = fileURLToPath(new URL('relay-host.js', import.meta.url));
  const start = () => {
    const child = fork(script, ['serve', tag, JSON.stringify(config)], {
      execArgv: [],
      stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
    });
    createInterface(child.stdout).on('line', (key) => acknowledged.push([key, tag]));
    const ended = once(child, 'close').then(([code, signal]) => [{ ended: signal ?? code }]);
    const answer = async () => (await Promise.race([once(child, 'message'), ended]))[0];
    return { child, ended, answer, ready: answer() };
  };
  let running = start();
  const stop = () => {
    running.child.kill('SIGKILL');
    return running.ended;
  };
  onTestFinished(async () => void (await stop()));
  const ask = async (message) => {
    expect(await running.ready).toEqual({});
    running.child.send(message);
    return running.answer();
  };
  const call = async (method: string) => {
    const { result, ...failure } = await ask({ method });
    expect(failure).toEqual({});
    return result;
  };
  return {
    call,
    stop,
    async killedIn(method: string, [step, count]: Kill) {
      expect(await ask({ method, step, count })).toEqual({ ended: 'SIGKILL' });
      running = start();
      await call(method);
    },
    async written() {
      const before = acknowledged.length;
      await until(() => acknowledged.slice(before).some(([, writer]) => writer === tag));
    },
    isTidy: () => readdirSync(join(config.dir, 'trash')).length === 0,
  };
}

/** Two processes that both keep trying to write pass a shard back and forth, and each repeats the call that it was killed in. */
export async function relay(url: string, kills: typeof EVERY_STEP): Promise<void> {
  const acknowledged: [string, string][] = [];
  const settings = { workers: 1, log: { level: 'silent' }, remote: { url } };
  let [owner, other] = ['first', 'second'].map((tag) =>
    hostProcess(tag, { ...settings, dir: newFolder() }, acknowledged),
  );
  await owner.call('createShard');
  for (const [inRelease, inAdoption] of kills) {
    await owner.written();
    await owner.killedIn('releaseShard', inRelease);
    await other.killedIn('adoptShard', inAdoption);
    [owner, other] = [other, owner];
  }
  await owner.written();
  await until(() => owner.isTidy() && other.isTidy());
  const settled = [...acknowledged];
  const stored = new Map(await owner.call('read'));
  await Promise.all([owner.stop(), other.stop()]);
  expect(settled.filter(([key, tag]) => stored.get(key) !== tag)).toEqual([]);
  expect(new Set(acknowledged.map(([key]) => key)).size).toBe(acknowledged.length);
  const turns = acknowledged.filter(([, tag], index) => tag !== acknowledged[index - 1]?.[1]);
  expect(turns).toHaveLength(kills.length + 1);
}
