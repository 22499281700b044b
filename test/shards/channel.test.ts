import { expect, onTestFinished, test } from 'vitest';
import { Channel, createChannelEnds } from '../../dist/shards/transport/channel.js';
import { SeededRandom } from '../support/seeded-random.js';

test('records of every size arrive whole and in order, past a full ring and past 4 GiB of positions', () => {
  const [near, far] = createChannelEnds().map((end) => new Channel(end, 'caller', () => {}));
  onTestFinished(() => near.close());
  const random = new SeededRandom(1);
  const lengths = [];
  let received = 0;
  let ringBytes = 0;
  while (ringBytes < 2 ** 32 + 2 ** 24 || received < lengths.length) {
    // Bursts that overfill the ring are copied, so most of the way is made in small ones.
    const burst = ringBytes >= 2 ** 32 + 2 ** 24 ? 0 : random.pick([...Array(60).fill(3), 30]);
    for (let count = 0; count < burst; count++) {
      const length =
        lengths.length % 500 === 0 ? 300_000 : random.pick([2, 13, random.between(200_000, 262_124)]);
      const at = near.outbox.add(1, 0, lengths.length, 0, 0, length);
      near.outbox.region.bytes[at] = near.outbox.region.bytes[at + length - 1] = lengths.length & 0xff;
      if (length < 300_000) ringBytes += length;
      lengths.push(length);
    }
    near.outbox.flush();
    for (; far.inbox.next(); received++) {
      const { region, start, length } = far.inbox.body;
      const found = [far.inbox.call, length, region.bytes[start], region.bytes[start + length - 1]];
      if (found.join() !== [received, lengths[received], received & 0xff, received & 0xff].join())
        expect.fail(`record ${received} is ${found}`);
    }
    far.inbox.release(far.inbox.position);
  }
  expect(near.outbox.isBacklogged).toBe(false);
});
