import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { openHost } from '../../../dist/shards/index.js';
import { verifyShards } from '../../../dist/shards/repair.js';
import { SeededRandom } from '../seeded-random.js';
import { rowsAfter } from './kill-victim.js';

/** Runs the victim until it is killed, and returns what it had been told by then. */
async function runAndKill(config, random, round) {
  const child = fork(new URL('./kill-victim.js', import.meta.url), [JSON.stringify(config), round], {
    execArgv: [],
    stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
  });
  const closed = once(child, 'close');
  // A third of the kills land while the shards recover from the last one.
  const linesBeforeKill = random.pick([1, random.between(2, 300), random.between(300, 6000)]);
  const delayMs = random.between(0, 150);
  const lines = [];
  for await (const line of createInterface(child.stdout)) {
    if (lines.push(JSON.parse(line)) === linesBeforeKill) setTimeout(() => child.kill('SIGKILL'), delayMs);
  }
  assert.equal((await closed)[1], 'SIGKILL', 'the victim ended by itself');
  return lines;
}

async function checkFolder(config, counts, passing) {
  for (const { name, problems } of await verifyShards(config)) assert.deepEqual(problems, [], name);
  const host = await openHost(config);
  try {
    for (const [name, acknowledged] of counts) {
      const count = Number((await host.shard(name).get('count')) ?? 0);
      assert.ok(count >= acknowledged, `${name} has ${count} writes of ${acknowledged} acknowledged`);
      assert.deepEqual(await host.shard(name).iterator().all(), rowsAfter(count), name);
    }
    for (const [name, state] of passing) {
      if (state === 'dropped') assert.ok(!host.listShards().includes(name), `${name} is back`);
      else if (state === 'written' || host.listShards().includes(name))
        assert.equal(await host.shard(name).get('k'), name);
    }
  } finally {
    await host.close();
  }
}

/** Kills a real process that writes to many shards, again and again on one folder. */
export async function checkKills(seed, { kills = 12 } = {}) {
  const random = new SeededRandom(seed);
  const counts = new Map(Array.from({ length: 12 }, (_, index) => [`s${index}`, 0]));
  const config = {
    dir: mkdtempSync(join(tmpdir(), 'shardhost-kills-')),
    workers: random.pick([1, 2]),
    log: { level: 'error' },
    resources: {
      writeBufferManager: { limit: random.pick(['128KiB', '4MiB']) },
      compactionPool: { threads: random.pick([1, 2]) },
      openFiles: { limit: random.pick([64, 1024]) },
    },
    defaults: {
      writeBufferSize: '16KiB',
      blockSize: 512,
      compaction: { targetFileSize: '8KiB', levelBaseSize: '16KiB' },
    },
    shards: Object.fromEntries(
      [...counts.keys()].map((name) => [name, { wal: random.pick(['buffered', 'buffered', 'sync']) }]),
    ),
  };
  const passing = new Map();
  let writes = 0;
  try {
    for (let round = 1; round <= kills; round++) {
      for (const [name, news] of await runAndKill(config, random, round)) {
        if (counts.has(name)) {
          assert.ok(news > counts.get(name), `${name} lost acknowledged writes from ${news} on`);
          counts.set(name, news);
          writes++;
        } else if (name !== 'opened') passing.set(name, news);
      }
      if (round === kills || random.fraction() < 0.3) await checkFolder(config, counts, passing);
    }
  } finally {
    rmSync(config.dir, { recursive: true, force: true });
  }
  const dropped = [...passing.values()].filter((state) => state === 'dropped').length;
  return { kills, 'acknowledged batches': writes, 'shards created and dropped': dropped };
}
