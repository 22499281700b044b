import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { outcomeOf } from '../../support/hosts.js';
import { movesSuite } from './moves-suite.ts';
import { EVERY_STEP, relay } from './relay.ts';
import { hostOn, newFileRemote, objectsOf } from './remotes.ts';

movesSuite(newFileRemote);

test('two processes pass a shard back and forth, killed just after the record changes hands', async () => {
  await relay(await newFileRemote(), EVERY_STEP.slice(4, 6));
});

test('a shard is not served while its ownership cannot be told', async () => {
  const url = await newFileRemote();
  const { host: first, dir, reopen } = await hostOn(url, { shards: { saved: {}, garbled: {}, local: {} } });
  await Promise.all([first.backup('saved'), first.backup('garbled')]);
  const standing = readdirSync(join(dir, 'standings')).find((name) => name.startsWith('garbled'));
  writeFileSync(join(dir, 'standings', standing), 'x');
  const objects = await objectsOf(url, 'saved');
  await objects.put('owner', Buffer.from('x'));

  const host = await reopen();
  await host.shard('local').put('k', 'v');
  expect(await outcomeOf(host.shard('garbled').put('k', 'v'))).toBe('CORRUPTION');
  await expect(host.shard('saved').put('k', 'v')).rejects.toThrow(
    'cannot tell whether this host still owns it',
  );
  await objects.delete('owner');
  await host.shard('saved').put('k', 'v');
});
