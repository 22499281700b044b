import type { StoreName } from './stores/catalog.js';

/** What a child process is to run. */
export interface RunRequest {
  readonly workload: string;
  readonly store: StoreName;
  readonly scale: number;
  readonly dir: string;
}
