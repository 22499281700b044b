import { type MessagePort, parentPort, threadId, workerData } from 'node:worker_threads';
import { loadPlatform } from '../platform.js';
import type { CoordinatorSetup } from '../transport/protocol.js';
import { Coordinator } from './coordinator.js';

const setup: CoordinatorSetup = workerData;
new Coordinator(
  setup,
  await loadPlatform(setup.injection, 'coordinator', 'blocking'),
  parentPort as MessagePort,
  threadId,
);
