// Builds dist/: the WebAssembly kernels, the TypeScript, and the monitor's page assets.
// Standard output stays empty.
import { spawnSync } from 'node:child_process';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join, sep } from 'node:path';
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

const textOf = (...path) => readFileSync(join(...path), 'utf8');

/** Runs in the browser: a `require` over the compiled files, by their paths from the root. */
function runModules(modules, entry) {
  const loaded = {};
  const load = (path) => {
    if (!(path in loaded)) {
      loaded[path] = {};
      modules[path](loaded[path], (specifier) => load(new URL(specifier, `file://${path}`).pathname));
    }
    return loaded[path];
  };
  load(entry);
}

function browserScript() {
  const folder = mkdtempSync(join(tmpdir(), 'shardhost-browser-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  run('typescript', 'tsc', ['--project', 'tsconfig.browser.json', '--outDir', folder]);
  const modules = readdirSync(folder, { recursive: true })
    .filter((path) => path.endsWith('.js'))
    .sort()
    .map((path) => `'/${path.replaceAll(sep, '/')}'(exports, require) {\n${textOf(folder, path)}}`);
  return `(${runModules})({\n${modules.join(',\n')}\n}, '/shards/monitor/browser/main.js');`;
}

/** One script and one style sheet, each with uPlot's, for the report and the live page to inline. */
function buildPageAssets() {
  const uplot = dirname(require.resolve('uplot/package.json'));
  const assets = {
    'page.js': [
      `/* uPlot\n${textOf(uplot, 'LICENSE')}*/`,
      textOf(uplot, 'dist', 'uPlot.iife.min.js'),
      browserScript(),
    ],
    'page.css': [
      textOf(uplot, 'dist', 'uPlot.min.css'),
      textOf(root, 'shards', 'monitor', 'browser', 'page.css'),
    ],
  };
  const folder = join(root, 'dist', 'shards', 'monitor', 'assets');
  mkdirSync(folder, { recursive: true });
  // A browser turns CRLF into LF before it checks an inline script's hash.
  for (const [name, parts] of Object.entries(assets))
    writeFileSync(join(folder, name), parts.join('\n').replaceAll('\r\n', '\n'));
}

buildKernels();
run('typescript', 'tsc', []);
buildPageAssets();
const command = join(root, 'dist', 'cli', 'main.js');
if (existsSync(command)) chmodSync(command, 0o755);
