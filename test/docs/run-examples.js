// Runs one example for each message, so that they share a process. Answers with what each printed.
import { format } from 'node:util';
import { openHost } from '../../dist/shards/index.js';

process.on('message', async ({ url, folder, needsHost }) => {
  const printed = [];
  console.log = (...parts) => printed.push(format(...parts));
  process.chdir(folder);
  try {
    if (needsHost) {
      globalThis.host = await openHost('host.json');
      globalThis.shard = globalThis.host.shard('users');
    }
    await import(url).finally(() => globalThis.host?.close());
    process.send({ printed });
  } catch (error) {
    process.send({ printed, error: error.stack });
  } finally {
    delete globalThis.host;
    delete globalThis.shard;
  }
});
