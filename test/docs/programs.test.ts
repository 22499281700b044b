import { execFileSync, fork } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { blocksIn, ROOT } from './pages.ts';
import { furnish } from './scratch.ts';

const CLASSIC_LEVEL = join(ROOT, 'bench/peers/node_modules/classic-level');
const scratch = mkdtempSync(join(tmpdir(), 'shardhost-docs-'));
const examples = blocksIn(['js', 'ts', 'javascript', 'typescript']).map((block, index) => ({
  ...block,
  folder: join(scratch, String(index)),
}));
let runner: ReturnType<typeof fork> | undefined;

beforeAll(() => {
  mkdirSync(join(scratch, 'node_modules'));
  symlinkSync(ROOT, join(scratch, 'node_modules', 'shardhost'));
  symlinkSync(CLASSIC_LEVEL, join(scratch, 'node_modules', 'classic-level'));
  // Only TypeScript is compiled: JavaScript must run as it is written.
  const files = examples.flatMap(({ folder, language, code }) => {
    const file = join(furnish(folder), language.startsWith('t') ? 'example.mts' : 'example.mjs');
    writeFileSync(file, code);
    return file.endsWith('.mts') ? file : [];
  });
  const compilerOptions = { target: 'ES2022', module: 'NodeNext', noCheck: true, noResolve: true };
  writeFileSync(join(scratch, 'tsconfig.json'), JSON.stringify({ compilerOptions, files }));
  if (files.length > 0)
    execFileSync(process.execPath, [join(ROOT, 'node_modules/.bin/tsc'), '--project', scratch], {
      stdio: 'inherit',
    });
});

afterAll(() => {
  runner?.kill();
  rmSync(scratch, { recursive: true, force: true });
});

function run(message): Promise<{ printed: string[]; error?: string }> {
  if (!runner?.connected) runner = fork(new URL('./run-examples.js', import.meta.url), { execArgv: [] });
  return new Promise((resolve, reject) => {
    runner.removeAllListeners('exit').once('exit', () => reject(new Error('the example ended its process')));
    runner.once('message', resolve).send(message);
  });
}

/** The database that a reader who comes from Level has. */
async function makeOldLevel(folder: string): Promise<void> {
  const { ClassicLevel } = createRequire(import.meta.url)(CLASSIC_LEVEL);
  const db = new ClassicLevel(join(folder, 'old-level'));
  await db.sublevel('people', { valueEncoding: 'json' }).put('u1', { plan: 'free' });
  await db.close();
}

test.each(examples.map((example) => [example.place, example]))('%s', async (_place, { folder, code }) => {
  if (code.includes('old-level')) await makeOldLevel(folder);
  const url = pathToFileURL(join(folder, 'example.mjs')).href;
  const { printed, error } = await run({
    url,
    folder,
    needsHost: !/\bopenHost\b|shardhost\/repair/.test(code),
  });
  expect(error).toBeUndefined();

  // What the comments promise must be printed, in that order.
  const promised = [...code.matchAll(/\/\/ prints (.*)/g)].map((match) => match[1].trim());
  let rest = printed.map((text) => text.replace(/\s+/g, ' '));
  for (const text of promised) {
    expect(rest).toContain(text);
    rest = rest.slice(rest.indexOf(text) + 1);
  }
});
