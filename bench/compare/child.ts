// One run of one workload on one store. It has a process to itself, so memory and CPU time are its own.
import type { RunRequest } from './run-request.js';
import { STORES } from './stores/catalog.js';
import { parseWorkloads } from './workloads/catalog.js';

const request: RunRequest = JSON.parse(process.argv[2]);
const [workload] = parseWorkloads(request.workload);
const { shardCount, budgetBytes, syncsPuts = false } = workload;

const openedAtMs = performance.now();
const store = await STORES[request.store]({ dir: request.dir, shardCount, budgetBytes, syncsPuts });
const figures = await workload.run(store, { scale: request.scale, openedAtMs });
await store.close();
process.send?.(figures);
