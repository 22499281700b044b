import { isAbsolute, join, relative, sep } from 'node:path';
import { describePath, type Problem } from './problems.js';

/** The folders in `dir` whose contents the host moves and deletes. */
const HOST_FOLDERS = ['shards', 'trash'];

function isWithin(folder: string, path: string): boolean {
  const steps = relative(folder, path);
  return steps.split(sep)[0] !== '..' && !isAbsolute(steps);
}

export function clashWithHost(dir: string, path: string): string | undefined {
  if (relative(dir, path) === '') return 'expected a folder other than dir itself';
  const folder = HOST_FOLDERS.map((name) => join(dir, name)).find((own) => isWithin(own, path));
  return folder && `expected a folder outside ${folder}, which the host manages`;
}

/** `paths` maps shard names to absolute paths. They are compared as written: links are not followed. */
export function shardPathProblems(dir: string | undefined, paths: ReadonlyMap<string, string>): Problem[] {
  const problems: Problem[] = [];
  const owners = new Map<string, string>();
  for (const [name, path] of paths) {
    const owner = owners.get(path);
    let message = dir && clashWithHost(dir, path);
    if (owner === undefined) owners.set(path, name);
    else message ??= `expected a folder of its own, but ${describePath(['shards', owner])} has this one`;
    if (message !== undefined) problems.push({ path: ['shards', name, 'path'], message });
  }
  return problems;
}
