// Writes a stored host with the build of a release. Usage: node make.js CHECKOUT NEW_FOLDER
import { spawnSync } from 'node:child_process';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { batchesOf, CREATED_OPTIONS, SMALL } from './contents.js';

const [checkout, dir, name] = process.argv.slice(2);

if (name === undefined) {
  for (const shard of ['created', 'declared'])
    spawnSync(process.execPath, [process.argv[1], checkout, dir, shard], { stdio: 'inherit' });
} else {
  const { openHost } = await import(pathToFileURL(resolve(checkout, 'dist/shards/index.js')));
  const host = await openHost({ dir, workers: 1, log: { level: 'silent' }, shards: { declared: SMALL } });
  if (name === 'created') await host.createShard(name, CREATED_OPTIONS);
  const shard = host.shard(name);
  for (const [index, batch] of batchesOf(name).entries()) {
    await (index === 1 ? shard.compact() : shard.flush());
    // Lets the compactions end.
    await sleep(500);
    await shard.batch(batch);
  }
  console.log(name, JSON.stringify((await host.stats()).shards[name].levels));
  if (name === 'declared') process.kill(process.pid, 'SIGKILL');
  await host.close();
}
