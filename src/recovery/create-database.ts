import type { Environment } from '../environment.js';
import { filePath } from '../file-names.js';
import { closeQuietly, writeSyncedFile } from '../io/files.js';
import { Manifest } from '../manifest/manifest.js';
import { DEFAULT_FAMILY_ID, ManifestState } from '../manifest/manifest-state.js';
import { DEFAULT_FAMILY_NAME, type EngineOptions } from '../options.js';
import { formatOptionsFile } from '../settings/options-text.js';

const FIRST_LOG = 1;
const FIRST_OPTIONS = 2;

/** `CURRENT` comes last. Until then the directory holds no database, and this can start over. */
export async function createDatabase(
  directory: string,
  options: EngineOptions,
  env: Pick<Environment, 'fs' | 'discard'>,
): Promise<void> {
  closeQuietly(env.fs.open(filePath(directory, 'log', FIRST_LOG), 'create'));
  await writeSyncedFile(
    env.fs,
    filePath(directory, 'options', FIRST_OPTIONS),
    formatOptionsFile({
      families: [
        { name: DEFAULT_FAMILY_NAME, options: { ...options, timestamps: false }, operator: undefined },
      ],
      logDirectory: null,
      allowsTwoPhaseCommit: false,
    }),
  );
  const manifest = new Manifest(env.fs, directory, env.discard, {
    state: new ManifestState(),
    number: 0,
    size: 0,
    nextFileNumber: FIRST_OPTIONS + 1,
    isSettled: false,
  });
  await manifest.commit(
    [{ familyId: DEFAULT_FAMILY_ID, logNumber: FIRST_LOG, requiredLog: FIRST_LOG }],
    () => {},
  );
}
