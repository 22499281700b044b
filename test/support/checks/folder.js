import { numberedFiles } from '../../../dist/src/file-names.js';
import { obsolescence } from '../../../dist/src/manifest/obsolescence.js';
import { readManifest } from '../../../dist/src/manifest/read-manifest.js';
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
  return numberedFiles(fs.list(directory))
    .filter(obsolescence(state, number))
    .map((file) => file.name);
}
