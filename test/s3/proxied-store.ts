import { onTestFinished } from 'vitest';
import { openStore } from '../../dist/shards/remote/store/open-store.js';
import type { StoreOptions } from '../../dist/shards/remote/store/store-options.js';
import { faultyProxy, type Signer } from '../support/faulty-proxy.ts';
import { type Environment, freshS3Remote, useEnvironment } from '../support/s3-remote.ts';

export async function testStore(url: string, options: StoreOptions = {}) {
  const store = await openStore(url, options);
  onTestFinished(() => store.close());
  return store;
}

/** A fresh remote: `store` reaches it through `proxy` with the variables of `env`, and `direct` as it is. */
export async function proxiedStore(options: StoreOptions = {}, env: Environment = {}) {
  const remote = await freshS3Remote();
  const direct = await testStore(remote.url);
  const proxy = await faultyProxy(remote.endpoint);
  useEnvironment({ AWS_ENDPOINT_URL: proxy.url, ...env });
  const sign: Signer = async (method, url, headers) => {
    const request = {
      method,
      protocol: url.protocol,
      hostname: url.hostname,
      path: url.pathname,
      query: Object.fromEntries(url.searchParams),
      headers: Object.fromEntries(Object.entries(headers).filter(([, value]) => value !== undefined)),
    };
    const signer = await remote.s3.config.signer();
    return (await signer.sign(request)).headers;
  };
  return { ...remote, store: await testStore(remote.url, options), direct, proxy, sign };
}
