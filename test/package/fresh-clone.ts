import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, symlinkSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Runs programs as a user's shell would: outside npm and vitest, with these tools and so no compiler. */
export function plainShell(folder: string) {
  const bin = join(folder, 'bin');
  const paths = process.env.PATH.split(delimiter);
  mkdirSync(bin);
  for (const tool of ['node', 'npm', 'npx', 'git', 'sh', 'sed', 'basename', 'dirname', 'uname'])
    symlinkSync(paths.map((path) => join(path, tool)).find(existsSync), join(bin, tool));
  const isInherited = ([name]) => !/^(npm_(package|lifecycle|config_local)|VITEST|NODE_ENV|GIT_)/.test(name);
  const inherited = Object.fromEntries(Object.entries(process.env).filter(isInherited));
  const env = { ...inherited, PATH: bin, NO_COLOR: '1' };

  return (cwd: string, program: string, ...args: string[]) =>
    new Promise<{ stdout: string; stderr: string }>((resolve, reject) => {
      execFile(program, args, { cwd, env, timeout: 500_000 }, (error, stdout, stderr) =>
        error === null ? resolve({ stdout, stderr }) : reject(new Error(`${error.message}\n${stdout}`)),
      );
    });
}

/** A repository with one commit of the working tree as it is, uncommitted changes included. */
export async function commitWorkingTree(run, repository: string): Promise<void> {
  const { stdout } = await run(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of stdout.split('\0'))
    if (file !== '' && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(repository, file));
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@localhost', '-c', 'commit.gpgsign=false'];
  await run(repository, 'git', 'init');
  await run(repository, 'git', 'add', '--all');
  await run(repository, 'git', ...identity, 'commit', '--quiet', '--message', 'Working tree');
}
