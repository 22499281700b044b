import { join } from 'node:path';
import { toShardhostError } from '../errors.js';
import { filePath, type NumberedFile } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import { readSmallFile, writeSyncedFile } from '../io/files.js';
import type { FamilyState } from '../manifest/manifest-state.js';
import type { Store } from '../store.js';
import {
  type DescribedFamily,
  type Description,
  formatOptionsFile,
  isFaithful,
  parseOptionsFile,
  type StatedOptions,
} from './options-text.js';

const MAX_OPTIONS_BYTES = 16 * 1024 * 1024;

export function readOptionsFile(fs: FileSystem, path: string): StatedOptions {
  return parseOptionsFile(readSmallFile(fs, path, MAX_OPTIONS_BYTES));
}

/** Keeps RocksDB's options file true to an engine. We never go by our own: the manifest has those facts. */
export class OptionsFile {
  /** Once set, it stays in the file. */
  allowsTwoPhaseCommit = false;
  /** The newest file's name has not been synced. */
  private isNameInDoubt = false;
  private lastUpdate: Promise<void> = Promise.resolve();

  /** `paths` are the files that exist, oldest first. */
  constructor(
    private readonly store: Store,
    private paths: readonly string[],
  ) {}

  static of(store: Store, found: readonly NumberedFile[]): OptionsFile {
    const files = found.filter(({ kind }) => kind === 'options');
    return new OptionsFile(
      store,
      files.map(({ name }) => join(store.directory, name)),
    );
  }

  /** Writes a new file if the last one would mislead RocksDB. */
  update(): Promise<void> {
    const update = this.lastUpdate.then(() => this.replaceIfStale());
    this.lastUpdate = update.catch(() => undefined);
    return update;
  }

  /** For where our own work does not depend on it. The next update makes up for a failure. */
  updateOrWarn(): Promise<void> {
    return this.update().catch((error) =>
      this.store.env.observer.log(
        'warn',
        `${error.message}. Until it is written, do not open the folder with RocksDB`,
      ),
    );
  }

  /** Resolves once no update is under way. */
  settled(): Promise<void> {
    return this.lastUpdate;
  }

  describe(): Description {
    const { state } = this.store.manifest;
    const families = this.store.families.map(({ id, options, tree }): DescribedFamily => {
      const { storedName, settings } = state.families.get(id) as FamilyState;
      // RocksDB refuses FIFO for a tree with deeper levels, which another style may have left.
      const isDeep = options.compaction.style === 'fifo' && tree.runs.length > tree.levels[0].length;
      const compaction = isDeep ? { ...options.compaction, style: 'leveled' as const } : options.compaction;
      return { name: storedName, options: { ...options, compaction }, operator: settings.operator };
    });
    return { families, logDirectory: state.logDirectory, allowsTwoPhaseCommit: this.allowsTwoPhaseCommit };
  }

  private async replaceIfStale(): Promise<void> {
    const { env, directory } = this.store;
    try {
      const last = this.paths.at(-1);
      const stated = last === undefined ? undefined : readOptionsFile(env.fs, last);
      this.allowsTwoPhaseCommit ||= stated?.allowsTwoPhaseCommit ?? false;
      const description = this.describe();
      if (stated === undefined || !isFaithful(stated, description)) await this.add(description);
      if (!this.isNameInDoubt) return;
      await env.fs.syncDirectory(directory);
      this.isNameInDoubt = false;
      // As RocksDB does, keep the one before: it may hold a RocksDB program's tuning.
      for (const old of this.paths.slice(0, -2)) env.discard(old);
      this.paths = this.paths.slice(-2);
    } catch (error) {
      throw toShardhostError(error, "cannot write RocksDB's options file");
    }
  }

  private async add(description: Description): Promise<void> {
    const { env, directory } = this.store;
    const holds: (() => void)[] = [];
    const number = this.store.reserveNumbers(1, holds);
    const temporary = filePath(directory, 'temporary', number);
    const path = filePath(directory, 'options', number);
    try {
      await writeSyncedFile(env.fs, temporary, formatOptionsFile(description));
      env.fs.rename(temporary, path);
      this.paths = [...this.paths, path];
      this.isNameInDoubt = true;
    } catch (error) {
      env.discard(temporary);
      throw error;
    } finally {
      for (const release of holds) release();
    }
  }
}
