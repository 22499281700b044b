import assert from 'node:assert/strict';
import { numberedFiles } from '../../../dist/src/file-names.js';
import { obsolescence } from '../../../dist/src/manifest/obsolescence.js';
import { readManifest } from '../../../dist/src/manifest/read-manifest.js';
import { parseOperator, parseOptionsFile } from '../../../dist/src/settings/options-text.js';
import { readText } from '../file-text.js';

/** The text of each file in a directory, by name. */
export function filesIn(fs, directory) {
  const names = fs.stat(directory) === undefined ? [] : fs.list(directory);
  const files = names.filter((name) => !fs.stat(`${directory}/${name}`).isDirectory);
  return Object.fromEntries(files.map((name) => [name, readText(fs, `${directory}/${name}`)]));
}

/** The names of the files that a database has no use for. */
export function leftoversIn(fs, directory) {
  const { state, number } = readManifest(fs, directory);
  const { logDirectory } = state;
  const isObsolete = obsolescence(state, number);
  return [
    ...numberedFiles(fs.list(directory)).filter(
      (file) => isObsolete(file) || (logDirectory !== null && file.kind === 'log'),
    ),
    ...(logDirectory === null ? [] : numberedFiles(fs.list(logDirectory)).filter(isObsolete)),
  ].map((file) => file.name);
}

/** RocksDB's newest options file must be whole. Unless `mayLag`, it must also agree with the manifest. */
export function checkOptionsFile(fs, directory, { mayLag, hasPrepared }) {
  if (fs.stat(`${directory}/CURRENT`) === undefined) return;
  const newest = numberedFiles(fs.list(directory)).findLast(({ kind }) => kind === 'options');
  assert(newest !== undefined, 'there is no options file');
  const text = readText(fs, `${directory}/${newest.name}`);
  assert.match(text, /^\[Version\][^\0]*(filter_policy=(nullptr|.*:false)|partition_filters=true)\n$/);
  const stated = parseOptionsFile(Buffer.from(text, 'latin1'));
  assert(
    stated.allowsTwoPhaseCommit || !hasPrepared,
    'the options file does not allow prepared transactions',
  );
  if (mayLag) return;
  const { state } = readManifest(fs, directory);
  assert.equal(stated.logDirectory, state.logDirectory);
  assert.deepEqual(
    [...stated.families].map(([name, lines]) => [
      name,
      lines.get('comparator').endsWith('u64ts'),
      parseOperator(lines.get('merge_operator'))?.kind,
    ]),
    [...state.families.values()].map(({ storedName, hasTimes, settings }) => [
      storedName,
      hasTimes,
      settings.operator?.kind,
    ]),
  );
}
