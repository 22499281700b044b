import { setPriority } from 'node:os';
import { type Clock, systemClock } from '../src/io/clock.js';
import type { FileSystem } from '../src/io/file-system.js';
import { NodeFileSystem, type SyncMode } from '../src/io/node-file-system.js';

export interface Platform {
  readonly fs: FileSystem;
  readonly clock: Clock;
}

export type ThreadRole = 'worker' | 'coordinator' | 'pool' | 'remote';

/**
 * Objects cannot be handed to a thread, so another file system or clock is named by its module. Each
 * thread calls that module's `wrapPlatform(platform, data, role)`.
 */
export interface Injection {
  readonly module: string;
  readonly data?: unknown;
}

export async function loadPlatform(
  injection: Injection | undefined,
  role: ThreadRole,
  syncMode: SyncMode,
): Promise<Platform> {
  const platform = { fs: new NodeFileSystem(syncMode), clock: systemClock };
  return injection === undefined
    ? platform
    : (await import(injection.module)).wrapPlatform(platform, injection.data, role);
}

const NICENESS = 10;

/** Tenants' calls go first when cores are short. Only Linux lowers one thread and not the process. */
export function lowerThreadPriority(): void {
  if (process.platform !== 'linux') return;
  try {
    setPriority(NICENESS);
  } catch {
    // The process is lower already.
  }
}

/** The program's own flags, such as `--eval` or a loader, are not for our threads. A profiler's are. */
export function threadFlags(): string[] {
  return process.execArgv.filter((flag) => /^--(cpu|heap)-prof($|-\w+=)/.test(flag));
}
