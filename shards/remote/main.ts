import { type MessagePort, parentPort, threadId, workerData } from 'node:worker_threads';
import type { SyncGate } from '../../src/io/node-file-system.js';
import { loadPlatform, lowerThreadPriority } from '../platform.js';
import { SyncLanes } from '../sync-lanes.js';
import type { RemoteSetup } from '../transport/protocol.js';
import { openStore } from './store/open-store.js';
import { RemoteServer } from './thread/remote-server.js';

const setup: RemoteSetup = workerData;
const lanes = new SyncLanes(setup.syncLanes);
const syncGate: SyncGate = (sync) => lanes.run(threadId, sync);
const platform = await loadPlatform(setup.injection, 'remote', syncGate);
// libuv's threads start with their first use, and would inherit a lowered priority.
await platform.fs.syncDirectory(setup.root).catch(() => undefined);
lowerThreadPriority();
new RemoteServer(setup, platform, parentPort as MessagePort, (options) =>
  openStore(setup.url, { ...options, syncGate }),
);
