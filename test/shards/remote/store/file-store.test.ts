import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { onTestFinished } from 'vitest';
import { openStore } from '../../../../dist/shards/remote/store/open-store.js';
import { storeContract } from './store-contract.ts';

function freshFolder() {
  const scratch = mkdtempSync(join(tmpdir(), 'shardhost-store-'));
  onTestFinished(() => rmSync(scratch, { recursive: true, force: true }));
  const folder = join(scratch, 'the remote');
  const url = pathToFileURL(folder).href;
  const open = async (options = {}) => {
    const store = await openStore(url, options);
    onTestFinished(() => store.close());
    return store;
  };
  return { scratch, folder, url, open };
}

storeContract(async () => {
  const { open } = freshFolder();
  return () => open();
});
