// Builds dist/: the WebAssembly kernels, then the TypeScript. Standard output stays empty.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, readdirSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const thisScript = fileURLToPath(import.meta.url);
const root = dirname(dirname(thisScript));
const require = createRequire(import.meta.url);

/** Runs a package's command through Node itself, which needs no shell on any platform. */
function run(packageName, command, args) {
  const manifest = require.resolve(`${packageName}/package.json`);
  const script = join(dirname(manifest), require(manifest).bin[command]);
  const { status } = spawnSync(process.execPath, [script, ...args], { cwd: root, stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

function isNewerThan(target, sources) {
  const built = statSync(target, { throwIfNoEntry: false });
  return built !== undefined && sources.every((source) => statSync(source).mtimeMs < built.mtimeMs);
}

function buildKernels() {
  const folder = join(root, 'src', 'kernels', 'assembly');
  const wasm = join(root, 'dist', 'src', 'kernels', 'kernels.wasm');
  const sources = readdirSync(folder).map((name) => join(folder, name));
  if (isNewerThan(wasm, [thisScript, ...sources])) return;
  mkdirSync(dirname(wasm), { recursive: true });
  run('assemblyscript', 'asc', [
    join('src', 'kernels', 'assembly', 'exports.ts'),
    ...['--outFile', wasm, '--optimizeLevel', '3', '--shrinkLevel', '0', '--noAssert'],
    ...['--runtime', 'stub', '--use', 'abort=', '--enable', 'simd'],
    // Static data must fit the one page that workspace.ts leaves for it.
    ...['--importMemory', '--noExportMemory', '--initialMemory', '1'],
  ]);
}

buildKernels();
run('typescript', 'tsc', []);
const command = join(root, 'dist', 'cli', 'main.js');
if (existsSync(command)) chmodSync(command, 0o755);
