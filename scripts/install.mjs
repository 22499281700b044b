// Installs a package's dependencies unless they already match its lock file.
// Usage: node scripts/install.mjs [FOLDER [npm ci flags...]]
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const [folder = '.', ...flags] = process.argv.slice(2);
const stamp = join(folder, 'node_modules', '.installed-lock');
const wanted = createHash('sha256')
  .update(readFileSync(join(folder, 'package-lock.json')))
  .digest('hex');

if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== wanted) {
  // Standard output is kept for the results of the command that follows.
  const { status } = spawnSync('npm', ['ci', '--include=dev', '--no-audit', '--no-fund', ...flags], {
    cwd: folder,
    stdio: ['ignore', 2, 2],
    shell: process.platform === 'win32',
  });
  if (status !== 0) process.exit(status ?? 1);
  writeFileSync(stamp, wanted);
}
