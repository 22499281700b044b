import { test } from 'vitest';
import { EVERY_STEP, relay } from '../shards/remote/relay.ts';
import { newFileRemote } from '../shards/remote/remotes.ts';
import { freshS3Remote } from '../support/s3-remote.ts';

test.each([
  ['S3', async () => (await freshS3Remote()).url],
  ['a folder', newFileRemote],
])('two processes pass a shard back and forth through %s, killed at every step', async (_name, newRemote) => {
  await relay(await newRemote(), EVERY_STEP);
});
