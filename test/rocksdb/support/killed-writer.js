// Writes a history, then batch after batch with a dot for each, until it is killed.
import { writeSync } from 'node:fs';
import { historyOf, tailBatch, writeHistory } from './history.js';
import { withShard, write } from './shard.js';

/** The pipe is full whenever the test is slow to read it. */
function acknowledge() {
  for (;;) {
    try {
      return writeSync(1, '.');
    } catch (error) {
      if (error.code !== 'EAGAIN') throw error;
    }
  }
}

const { path, options, seed } = JSON.parse(process.argv[2]);
await withShard(path, options, async (shard, host) => {
  await writeHistory(shard, host, historyOf(seed));
  if (options.wal === 'none') await shard.flush();
  for (let number = 0; ; number++) {
    await write(shard, tailBatch(number));
    acknowledge();
  }
});
