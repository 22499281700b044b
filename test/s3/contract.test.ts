import { onTestFinished } from 'vitest';
import { openStore } from '../../dist/shards/remote/store/open-store.js';
import { storeContract } from '../shards/remote/store/store-contract.ts';
import { freshS3Remote } from '../support/s3-remote.ts';

storeContract(async () => {
  const { url } = await freshS3Remote();
  return async () => {
    const store = await openStore(url);
    onTestFinished(() => store.close());
    return store;
  };
});
