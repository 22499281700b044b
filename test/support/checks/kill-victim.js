// Writes until it is killed, and prints what has been acknowledged. Write number n of a shard sets
// `count` to n and changes two other keys, so the whole of a shard follows from its count.
import { writeSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { openHost } from '../../../dist/shards/index.js';

const KEYS = 701;
const IN_FLIGHT = 4;

function batchOf(number) {
  return [
    {
      type: 'put',
      key: `key${(number * 31) % KEYS}`,
      value: `${number}.`.repeat(number % 97 === 0 ? 2000 : 20),
    },
    { type: 'del', key: `key${(number * 17) % (3 * KEYS)}` },
    { type: 'put', key: 'count', value: String(number) },
  ];
}

export function rowsAfter(count) {
  const rows = new Map();
  for (let number = Math.max(1, count - KEYS); number <= count; number++) {
    for (const { type, key, value } of batchOf(number))
      type === 'put' ? rows.set(key, value) : rows.delete(key);
  }
  return [...rows].sort(([a], [b]) => (a < b ? -1 : 1));
}

function say(...news) {
  for (;;) {
    try {
      return writeSync(1, `${JSON.stringify(news)}\n`);
    } catch (error) {
      if (error.code !== 'EAGAIN') throw error;
    }
  }
}

async function writeForever(shard) {
  let count = Number((await shard.get('count')) ?? 0);
  const lane = async () => {
    for (;;) {
      const number = ++count;
      await shard.batch(batchOf(number));
      say(shard.name, number);
    }
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, lane));
}

async function createAndDropForever(host, round) {
  for (let index = 0; ; index++) {
    const name = `passing ${round}.${index}`;
    await host.createShard(name);
    await host.shard(name).put('k', name);
    say(name, 'written');
    if (index % 4 === 0) continue;
    say(name, 'dropping');
    await host.dropShard(name);
    say(name, 'dropped');
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  process.on('disconnect', () => process.exit(1));
  const config = JSON.parse(process.argv[2]);
  const host = await openHost(config);
  say('opened');
  await Promise.all([
    ...Object.keys(config.shards).map((name) => writeForever(host.shard(name))),
    createAndDropForever(host, process.argv[3]),
  ]);
}
