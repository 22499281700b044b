import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { commitWorkingTree, plainShell, ROOT } from './fresh-clone.ts';

const SLOW = 600_000;
const QUIET = ['--no-audit', '--no-fund', '--prefer-offline'];
const NODES = {
  'this Node': process.execPath,
  'Node 20.5': join(ROOT, '.ci/nodes/node_modules/node-20.5/bin/node'),
  'Node 24': join(ROOT, '.ci/nodes/node_modules/node-24/bin/node'),
};

const scratch = mkdtempSync(join(tmpdir(), 'shardhost-package-'));
const clone = join(scratch, 'clone');
const run = plainShell(scratch);
const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'));
const locked = (name) => `${name}@${readJson(ROOT, 'node_modules', name, 'package.json').version}`;
const sources = { 'a tarball': '', 'a git URL': `git+${pathToFileURL(clone)}` };
let setup: { stdout: string; stderr: string };
let packed: string[];

beforeAll(async () => {
  await commitWorkingTree(run, clone);
  setup = await run(clone, 'npm', 'run', '--silent', '--loglevel=warn', 'setup');
  writeFileSync(join(clone, 'dist', 'left-over.js'), '');
  const [{ filename, files }] = JSON.parse((await run(clone, 'npm', 'pack', '--json')).stdout);
  sources['a tarball'] = join(clone, filename);
  packed = files.map(({ path }) => path).sort();
}, SLOW);

afterAll(() => rmSync(scratch, { recursive: true, force: true }));

test('a fresh clone sets itself up with no warning, and leaves standard output to the results', () => {
  // npm itself may echo the script.
  expect(setup.stdout.replace(/^> .*/gm, '').trim()).toBe('');
  expect(setup.stderr).toMatch(/added \d+ packages/);
  expect(setup.stderr).not.toMatch(/warn|deprecated/i);
});

test('the package holds what users need, and nothing else', () => {
  const needed = [
    /^(LICENSE|README\.md|package\.json)$/,
    /^docs\/[\w-]+\.(md|png)$/,
    /^(bench|config)\/examples\/[\w-]+\.json$/,
    /^config\/shardhost\.schema\.json$/,
    /^commonjs\/\w+\.(cjs|d\.cts)$/,
    /^dist\/commonjs\/(package\.json|src\/errors\.js|shards\/level\/[\w-]+\.js)$/,
    /^dist\/(config|resource|shards|src)\/.+\.(js|d\.ts)$/,
    /^dist\/(cli|bench(?!\/compare|\/features|\/peers))\/.+\.js$/,
    /^dist\/src\/kernels\/kernels\.wasm$/,
    /^dist\/shards\/monitor\/assets\/page\.css$/,
  ];
  expect(packed.filter((file) => !needed.some((pattern) => pattern.test(file)))).toEqual([]);
  expect(needed.filter((pattern) => !packed.some((file) => pattern.test(file)))).toEqual([]);
  expect(packed).toContain('LICENSE');
  expect(readFileSync(join(clone, 'LICENSE'), 'utf8')).toMatch(/^MIT License/);
});

describe.each(Object.keys(sources))('installed from %s', (source) => {
  const project = join(scratch, source);
  const installed = join(project, 'node_modules', 'shardhost');
  let warnings: string;
  // Both sources give the same files, so one of them is enough for what takes long.
  const isThorough = source === 'a tarball';

  beforeAll(async () => {
    cpSync(new URL('./user', import.meta.url), project, { recursive: true });
    writeFileSync(join(project, 'package.json'), '{ "private": true }');
    const packages = [sources[source], locked('@types/node'), locked('vitest')];
    warnings = (await run(project, 'npm', 'install', ...QUIET, ...packages)).stderr;
  }, SLOW);

  test('it has the packed files, and nothing that it brings is deprecated or runs a script', () => {
    const files = readdirSync(installed, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => relative(installed, join(entry.parentPath, entry.name)));
    expect(files.filter((file) => !file.startsWith('node_modules')).sort()).toEqual(packed);
    expect(warnings).not.toMatch(/deprecated/i);
    const packages = Object.entries(readJson(project, 'package-lock.json').packages);
    expect(packages.filter(([, { hasInstallScript, optional }]) => hasInstallScript && !optional)).toEqual(
      [],
    );
  });

  test('npx shardhost load runs', async () => {
    const args = ['load', ...(isThorough ? [] : ['workload.json']), '--report', 'report.html'];
    const { stdout } = await run(project, 'npx', '--no', '--', 'shardhost', ...args);
    expect(stdout).toContain('p99');
    expect(readFileSync(join(project, 'report.html'), 'utf8')).toContain('uPlot');
  });

  describe.each(Object.entries(NODES).slice(0, isThorough ? undefined : 1))('on %s', (_name, node) => {
    test.each(['import.mjs', 'require.cjs', 'worker.mjs'])('%s opens a host', async (program) => {
      expect(await run(project, node, program)).toEqual({ stdout: 'packed: 1, users: 1\n', stderr: '' });
    });

    test('the command runs a load test', async () => {
      const { stdout } = await run(project, node, 'node_modules/.bin/shardhost', 'load', 'workload.json');
      expect(stdout).toContain('users');
    });
  });

  test.each(['forks', 'threads'])("a host opens under vitest's %s", async (pool) => {
    const { stdout } = await run(project, 'node', 'node_modules/.bin/vitest', 'run', '--pool', pool);
    expect(stdout).toMatch(/Tests +1 passed/);
  });

  test.each(['node16', 'nodenext', 'preserve'])('the types check with module %s', async (module) => {
    const files = ['types.mts', 'types.cts'];
    for (const file of files) cpSync(join(project, 'types.ts'), join(project, file));
    const compilerOptions = { module, target: 'ES2022', strict: true, skipLibCheck: false, types: ['node'] };
    writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions, files }));
    const { stdout } = await run(project, 'node', join(ROOT, 'node_modules/.bin/tsc'), '--noEmit');
    expect(stdout).toBe('');
  });
});
