import { join } from 'node:path';
import { setImmediate as pause } from 'node:timers/promises';
import type { Environment } from '../environment.js';
import { ShardhostError } from '../errors.js';
import { filePath, LOCK } from '../file-names.js';
import type { FileLock, FileSystem } from '../io/file-system.js';
import { releaseQuietly } from '../io/files.js';
import { Manifest } from '../manifest/manifest.js';
import { obsolescence } from '../manifest/obsolescence.js';
import type { EngineOptions } from '../options.js';
import { commitChanges, planAlignment } from '../settings/family-changes.js';
import { OptionsFile } from '../settings/options-file.js';
import { Store } from '../store.js';
import { TIMED_COMPARATOR } from '../table/properties.js';
import type { ThreadTools } from '../thread-tools.js';
import { checkRemote } from '../tier/check-remote.js';
import { isBorrowed } from '../wal/log-folder.js';
import { WriteAheadLog } from '../wal/write-ahead-log.js';
import { adoptTables } from './adopt.js';
import { createDatabase } from './create-database.js';
import { type Inspection, inspect } from './inspect.js';
import { LogCheck } from './log-history.js';
import { Replay } from './replay.js';
import { setAside, setAsidePath } from './set-aside.js';

export interface Recovered {
  readonly store: Store;
  /** Trusted only after a clean close. Otherwise the engine flushes before it takes a write. */
  readonly wal: WriteAheadLog;
  readonly lock: FileLock;
  readonly optionsFile: OptionsFile;
  /** Saves the log bytes that were dropped. It must succeed before those logs are retired. */
  setAside(): Promise<void>;
}

export function lockDatabase(fs: FileSystem, directory: string): FileLock {
  const lock = fs.tryLock(join(directory, LOCK));
  if (lock !== undefined) return lock;
  throw new ShardhostError(
    'LOCKED',
    `${directory} is open in another host or in RocksDB. Close it there first`,
  );
}

/** Nothing in the directory changes until all of it has been checked. */
export async function recover(
  directory: string,
  options: EngineOptions,
  env: Environment,
  tools: ThreadTools,
): Promise<Recovered> {
  const { fs } = env;
  const hadLockFile = fs.stat(join(directory, LOCK)) !== undefined;
  const lock = lockDatabase(fs, directory);
  try {
    const existing = inspect(fs, directory, options.walDir);
    if (existing === undefined) await createDatabase(directory, options, env);
    const found = existing ?? (inspect(fs, directory, options.walDir) as Inspection);
    return { lock, ...(await load(directory, found, existing === undefined, options, env, tools)) };
  } catch (error) {
    try {
      const isRefused = error instanceof ShardhostError && error.code === 'UNSUPPORTED';
      if (isRefused && !hadLockFile) fs.remove(join(directory, LOCK));
    } finally {
      releaseQuietly(lock);
    }
    throw error;
  }
}

async function load(
  directory: string,
  found: Inspection,
  isNew: boolean,
  options: EngineOptions,
  env: Environment,
  tools: ThreadTools,
): Promise<Omit<Recovered, 'lock'>> {
  const { state } = found.manifest;
  const { logDirectory } = found;
  const history = await new LogCheck(env.fs, logDirectory, state, pause).run(found.logs);
  // After a kill, the manifest that we read may be only in the system's cache. A closing note does
  // not rule that out, since a later engine may have compacted without writing to the log. But then
  // the files that its last edit replaced are still here.
  const hasLeftovers = found.files.some(obsolescence(state, found.manifest.number));
  const areLogsOurs = !found.isForeign && !found.haveLogsMoved && !isBorrowed(logDirectory, directory);
  const isSettled = isNew || (history.wasClosed && areLogsOurs && !hasLeftovers);
  const nextFileNumber =
    Math.max(state.nextFileNumber, state.firstLiveLog, found.files.at(-1)?.number ?? 0) + 1;
  const manifest = new Manifest(env.fs, directory, env.discard, {
    ...found.manifest,
    nextFileNumber,
    isSettled,
  });
  const store = new Store(directory, options, env, tools, manifest);
  const replay = new Replay(store, pause);
  const optionsFile = OptionsFile.of(store, found.files);
  let wal: WriteAheadLog | undefined;
  try {
    await checkRemote(store);
    if (found.isForeign) await adoptTables(store, pause);
    for (const log of history.logs) await replay.run(log);
    const changes = await planAlignment(store);
    wal = new WriteAheadLog(
      env.fs,
      logDirectory,
      tools.logBuffers,
      () => store.families.filter((family) => family.timeBytes > 0).map(({ id }) => id),
      history.logs,
      isSettled ? store.lastSequence + 1 : undefined,
    );
    if (changes.length > 0) {
      wal.revokeClosingNote();
      await commitChanges(store, changes);
    }
    if (replay.hasSpilled || changes.some(({ edit }) => edit.comparator === TIMED_COMPARATOR)) wal.distrust();
    for (const family of store.families) {
      family.floorSequence = store.lastSequence;
      family.floorLog = store.memtables.logNumber;
    }
    optionsFile.allowsTwoPhaseCommit = history.logs.some((log) => log.hasMarkers);
    // RocksDB would drop or garble operands that it has no operator for.
    if (changes.length > 0) await optionsFile.update();
    else if (!isNew) await optionsFile.updateOrWarn();
  } catch (error) {
    await wal?.close(store.lastSequence + 1, false);
    store.close();
    if (replay.hasSpilled) store.sweep();
    throw error;
  }

  if (state.requiredLog && state.requiredLog >= state.firstLiveLog && found.logs.length === 0) {
    const path = filePath(logDirectory, 'log', state.requiredLog);
    env.observer.log('warn', `${path} is missing. Any writes since the last flush are lost with it`);
  }
  const damaged = history.logs.filter((log) => log.hasDroppedBytes);
  for (const log of damaged) {
    const what = `${log.size - log.goodBytes} bytes of log ${log.number} were not replayed, as after a crash`;
    env.observer.log('warn', `${what}. They are kept in ${setAsidePath(directory, log)}`);
  }
  return {
    store,
    optionsFile,
    wal,
    async setAside(): Promise<void> {
      for (const log of damaged) await setAside(env.fs, directory, logDirectory, log);
    },
  };
}
