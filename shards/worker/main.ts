import { type MessagePort, parentPort, threadId, workerData } from 'node:worker_threads';
import { loadPlatform } from '../platform.js';
import { SyncLanes } from '../sync-lanes.js';
import type { WorkerSetup } from '../transport/protocol.js';
import { ShardServer } from './shard-server.js';

const setup: WorkerSetup = workerData;
const lanes = new SyncLanes(setup.syncLanes);
const platform = await loadPlatform(setup.injection, 'worker', (sync) => lanes.run(threadId, sync));
new ShardServer(setup, platform, parentPort as MessagePort, threadId);
