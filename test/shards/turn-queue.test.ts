import { expect, test } from 'vitest';
import { TurnQueue } from '../../dist/shards/worker/turn-queue.js';

function serve(queue, turns) {
  for (let turn = 0; turn < turns; turn++) {
    const shard = queue.take();
    shard.turns++;
    shard.virtualMs += 0.1 / shard.weight;
    queue.add(shard);
  }
}

test('busy shards get turns by weight, and one that was idle goes first without having saved up', () => {
  const [idle, ...busy] = [1, 4, 1, 0.25].map((weight) => ({
    weight,
    turns: 0,
    virtualMs: 0,
    isQueued: false,
  }));
  const queue = new TurnQueue();
  for (const shard of busy) queue.add(shard);
  serve(queue, 2100);
  expect(busy.map(({ turns }) => Math.round(turns / 100))).toEqual([16, 4, 1]);

  queue.add(idle);
  serve(queue, 1);
  expect(idle.turns).toBe(1);
  serve(queue, 625);
  expect(Math.round(idle.turns / 100)).toBe(1);
});
