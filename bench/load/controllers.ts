import type { HostStats } from '../../shards/index.js';

type Resources = HostStats['resources'];

/** The controllers' state now, and at least a second ago if the host is that old. */
export interface Window {
  readonly now: Resources;
  readonly before: Resources;
  readonly seconds: number;
}

export interface Controller {
  readonly label: string;
  readonly unit: 'bytes' | 'bytesPerSecond' | 'threads' | 'files';
  /** Null when none is set. */
  limit(resources: Resources): number | null;
  /** The peak is the highest that this gives for any window. */
  use(window: Window): number;
}

/** One row of the summary each, under its name in the configuration. */
export const CONTROLLERS = {
  blockCache: {
    label: 'Block cache',
    unit: 'bytes',
    limit: ({ blockCache }) => blockCache.capacity,
    use: ({ now }) => now.blockCache.peak,
  },
  writeBufferManager: {
    label: 'Write buffer',
    unit: 'bytes',
    limit: ({ writeBufferManager }) => writeBufferManager.limit,
    use: ({ now }) => now.writeBufferManager.peak,
  },
  compactionPool: {
    label: 'Compaction pool',
    unit: 'threads',
    limit: ({ compactionPool }) => compactionPool.threads,
    use: ({ now }) => now.compactionPool.peak,
  },
  compactionIo: {
    label: 'Compaction I/O',
    unit: 'bytesPerSecond',
    limit: ({ compactionIo }) => compactionIo.rate,
    use: ({ now, before, seconds }) => (now.compactionIo.bytes - before.compactionIo.bytes) / seconds,
  },
  deletion: {
    label: 'Deletion rate',
    unit: 'bytesPerSecond',
    limit: ({ deletion }) => deletion.rate,
    use: ({ now, before, seconds }) => (now.deletion.deletedBytes - before.deletion.deletedBytes) / seconds,
  },
  disk: {
    label: 'Disk',
    unit: 'bytes',
    limit: ({ disk }) => disk.limit,
    use: ({ now }) => now.disk.used,
  },
  openFiles: {
    label: 'Open files',
    unit: 'files',
    limit: ({ openFiles }) => openFiles.limit,
    use: ({ now }) => now.openFiles.used,
  },
} as const satisfies Record<string, Controller>;

export type ControllerName = keyof typeof CONTROLLERS;

export const CONTROLLER_NAMES = Object.keys(CONTROLLERS) as readonly ControllerName[];
