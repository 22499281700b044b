import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';

const script = fileURLToPath(new URL('../../scripts/check-imports.mjs', import.meta.url));

function check(files) {
  const root = mkdtempSync(join(tmpdir(), 'shardhost-imports-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  return spawnSync(process.execPath, [script, root], { encoding: 'utf8' });
}

const importing = (...specifiers) => specifiers.map((from) => `import { x } from '${from}';\n`).join('');

test('accepts imports along the arrows, of leaves and of packages', () => {
  const result = check({
    'cli/main.ts': importing('../bench/load/run.js', '../config/a.js', '../shards/index.js', 'commander'),
    'bench/load/run.ts': importing('../../config/a.js', '../../shards/index.js', '../../src/errors.js'),
    'bench/load/report.ts': importing('../../shards/monitor/report.js'),
    'bench/compare/main.ts': importing('../peers/a.js', '../load/run.js'),
    'bench/peers/node_modules/a/index.js': importing('../../../../test/a.js'),
    'shards/index.ts': importing('../src/a.js', '../resource/a.js', '../config/a.js'),
    'resource/a.ts': importing('../src/bytes/a.js', '../src/io/clock.js', '../src/io/file-system.js'),
    'config/a.ts': importing('../src/errors.js', 'node:fs'),
    'src/bytes/a.ts': importing('../errors.js'),
    'src/a.ts': `// import('../cli/main.js')\n/*\n${importing('../cli/main.js')}*/\n`,
  });
  expect(result).toMatchObject({ status: 0, stderr: '' });
});

test.each([
  ['src/a.ts', 'shards/index'],
  ['src/a.ts', 'resource/a'],
  ['src/a.ts', 'config/a'],
  ['resource/a.ts', 'src/a'],
  ['resource/a.ts', 'src/io/node-file-system'],
  ['resource/a.ts', 'config/a'],
  ['config/a.ts', 'resource/a'],
  ['shards/a.ts', 'bench/load/a'],
  ['shards/a.ts', 'test/a'],
  ['bench/a.ts', 'cli/a'],
  ['bench/a.ts', 'shards/host'],
  ['bench/a.ts', 'shards/monitor/server'],
  ['bench/a.ts', 'src/a'],
  ['bench/a.ts', 'bench/peers/a'],
  ['cli/a.ts', 'shards/host'],
  ['cli/a.ts', 'resource/a'],
  ['cli/a.ts', 'bench/compare/a'],
  ['src/errors.ts', 'src/a'],
])('refuses %s importing %s', (file, target) => {
  const result = check({ [file]: importing(`../${target}.js`) });
  expect(result.status).toBe(1);
  expect(result.stderr).toContain(`${file} imports ${target}.ts`);
});

test.each([
  "import type { A } from '../shards/index.js';",
  "import {\n  a,\n  // why\n  type B,\n} from '../shards/index.js';",
  "import * as all from '../shards/index.js';",
  "import '../shards/index.js';",
  "export * from '../shards/index.js';",
  "export type { A } from '../shards/index.js';",
  "const { a } = await import('../shards/index.js');",
  "type A = import('../shards/index.js').A;",
  "import { a } from 'shardhost';",
])('sees %j', (code) => {
  expect(check({ 'src/a.ts': code }).stderr).toContain('src/a.ts imports shards/index.ts');
});

test('names the files of a cycle, even one closed by a type', () => {
  const result = check({
    'src/a.ts': importing('./b.js'),
    'src/b.ts': importing('./c.js'),
    'src/c.ts': importing('./d.js'),
    'src/d.ts': "import type { B } from './b.js';",
  });
  expect(result.status).toBe(1);
  expect(result.stderr).toBe('Import cycle: src/b.ts -> src/c.ts -> src/d.ts -> src/b.ts\n');
});
