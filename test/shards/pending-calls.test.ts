import { expect, test } from 'vitest';
import { PendingCalls } from '../../dist/shards/caller/pending-calls.js';
import { Reply } from '../../dist/shards/transport/protocol.js';

test("a stalled shard's calls stop counting as recent, and are not counted off twice", () => {
  const pending = new PendingCalls();
  const add = () => {
    const call = pending.nextId;
    void pending.add({ name: 'a', answered() {} }, 0, 0, undefined);
    return () => pending.settle({ op: Reply.done, call });
  };
  const stalled = Array.from({ length: 100 }, add);
  expect(pending.recentCount).toBe(100);
  for (let count = 0; count < 512; count++) add()();
  add();
  expect([pending.count, pending.recentCount]).toEqual([101, 1]);
  for (const answer of stalled) answer();
  expect([pending.count, pending.recentCount]).toEqual([1, 1]);
});
